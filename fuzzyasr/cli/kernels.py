"""`fuzzyasr kernels`"""

import os

from fuzzyasr.cli.console import Parser, plain_errors
from fuzzyasr.utils.errors import require


def main() -> None:
    about = (
        "Check each Triton kernel against Numba, and print both speeds as Markdown. With no GPU, "
        "run them in Triton's interpreter and compile them."
    )
    parser = Parser("fuzzyasr kernels", description=about)
    parser.add_argument("only", nargs="?", default="", help="part of a name, such as search")
    only = parser.parse_args().only
    with plain_errors():
        import torch

        from fuzzyasr.utils.gpu.dispatch import can_interpret, has_triton

        require(has_triton(), "this needs Triton: pip install '.[triton]'")
        device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        if device.type == "cpu" and can_interpret():
            os.environ["TRITON_INTERPRET"] = "1"  # before Triton is imported

        from fuzzyasr.evaluation.kernels.check import check

        if not check(device, lambda text: print(text, flush=True), only):
            raise SystemExit(1)


if __name__ == "__main__":
    main()
