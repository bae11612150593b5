"""`fuzzyasr kernels`"""

import os

from fuzzyasr.cli.console import Parser, plain_errors


def main() -> None:
    about = (
        "Check each Triton kernel against Numba, and print both speeds as Markdown. With no GPU, "
        "run them in Triton's interpreter and compile them."
    )
    Parser("fuzzyasr kernels", description=about).parse_args()
    with plain_errors():
        import torch

        from fuzzyasr.utils.gpu.dispatch import require_triton

        device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        if device.type == "cpu":
            os.environ["TRITON_INTERPRET"] = "1"  # before Triton is imported
        require_triton(device)

        from fuzzyasr.evaluation.kernels.check import check

        if not check(device, lambda text: print(text, flush=True)):
            raise SystemExit(1)


if __name__ == "__main__":
    main()
