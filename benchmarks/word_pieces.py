"""Decodes a real model of word pieces: a chain model's encoder, trained on with CTC."""

import io
import time
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from benchmarks.decode_tasks import FOLDER, Task
from fuzzyasr import Recognizer
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.search import Decoder, build_ctcdecoder
from fuzzyasr.training import Muon, Trapezoid
from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.batching import make_batches, padded
from fuzzyasr.utils.cpu import quick_steps
from fuzzyasr.utils.files import default_cache, file_digest
from fuzzyasr.utils.tensor_files import save_tensors

_PIECES, _EPOCHS, _BATCH_FRAMES, _UTTERANCES = 256, 2, 6000, 100


def _trained(ckpt: Path, root: Path) -> dict[str, object]:
    """The labels, and the logits and transcripts of some of dev and test. The blank is last."""
    import sentencepiece

    recognizer = Recognizer.load(ckpt)
    corpus = build_corpus(recognizer.data | {"root": str(root)}, default_cache())
    cache = FeatureCache(default_cache(), recognizer.front_end)
    splits = {name: Recordings(name, split, cache) for name, split in corpus.splits.items()}
    texts = {name: [" ".join(u.words).lower() for u in splits[name].utterances] for name in splits}
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(texts["train"]),
        model_writer=(file := io.BytesIO()),
        vocab_size=_PIECES,
        character_coverage=1.0,
        minloglevel=2,
    )
    tokenizer = sentencepiece.SentencePieceProcessor(model_proto=file.getvalue())
    torch.manual_seed(0)
    model: Any = recognizer.system.model
    encoder, train = model.encoder.train(), splits["train"]
    output = nn.Linear(encoder.output_size, _PIECES + 1)
    weights = [*encoder.requires_grad_().parameters(), *output.parameters()]
    optimizer = Muon(weights, 0.003, 1.0, weight_decay=0.0, output_layer=[output.weight])

    def logits(split: Recordings, indices: list[int]) -> tuple[Tensor, Tensor]:
        features, lengths = padded([split.features(index) for index in indices])
        with torch.autocast("cpu", enabled=encoder.training and has_bfloat16(features.device)):
            return output(encoder(features, lengths)).float(), -(-lengths // encoder.stride)

    batches = make_batches(train.frames, range(len(train)), _BATCH_FRAMES)
    order = torch.cat([torch.randperm(len(batches)) for _ in range(_EPOCHS)]).tolist()
    shares = Trapezoid(0.05, 0.8)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda n: shares(n / len(order)))
    with quick_steps():
        for number in tqdm(order, "CTC", leave=False, disable=None):
            scores, lengths = logits(train, batches[number])
            targets = [tokenizer.encode(texts["train"][index]) for index in batches[number]]
            sizes, flat = [len(t) for t in targets], torch.tensor([p for t in targets for p in t])
            log_probs = scores.log_softmax(-1).transpose(0, 1)
            optimizer.zero_grad()
            loss = nn.CTCLoss(_PIECES, zero_infinity=True)
            loss(log_probs, flat, lengths, torch.tensor(sizes)).backward()
            optimizer.step()
            schedule.step()
    encoder.eval()
    content: dict[str, object] = {"labels": list(map(tokenizer.id_to_piece, range(_PIECES)))}
    for name in ("dev", "test"):
        some = torch.randperm(len(splits[name]))[:_UTTERANCES].tolist()
        with torch.no_grad():
            scored = [logits(splits[name], [index])[0][0] for index in some]
        content[name] = scored, [texts[name][index] for index in some]
    return content


def run(task: Task, ckpt: Path) -> None:
    import pyctcdecode

    if not (path := FOLDER / f"pieces-{file_digest(ckpt)}.pt").exists():
        save_tensors(path, _trained(ckpt, task.root))
    content = torch.load(path)
    labels, (scores, texts) = content["labels"], content["test"]
    untuned, began = Decoder.for_ctc(labels, task.arpa), time.perf_counter()
    tuned = untuned.tuned(*content["dev"])
    print(f"\n{_PIECES} pieces; tuning took {time.perf_counter() - began:.0f} s: {tuned.settings}")
    upper, arrays = [label.upper() for label in labels], [x.numpy() for x in scores]
    peers = [b(upper, str(task.arpa)) for b in (pyctcdecode.build_ctcdecoder, build_ctcdecoder)]
    greedy = Decoder.for_ctc(labels)
    runs = {
        "greedy": lambda: [best.text for best in greedy.decode(scores)],
        "untuned": lambda: [best.text for best in untuned.decode(scores)],
        "tuned": lambda: [best.text for best in tuned.decode(scores)],
        "pyctcdecode, untuned": lambda: peers[0].decode_batch(None, arrays),
        "its stand-in, untuned": lambda: peers[1].decode_batch(None, arrays),
    }
    for name, decode in runs.items():
        began, found = time.perf_counter(), decode()
        seconds = time.perf_counter() - began
        pairs = (align_words(*map(str.split, pair)) for pair in zip(texts, found, strict=True))
        print(f"  {name}: {Counts.total(map(Counts.of, pairs)).wer:.2f}% in {seconds:.2f} s")
