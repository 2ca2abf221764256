"""Whisper, through the optional `torch` and `transformers`."""

import inspect
import math
import sys
from typing import Any

import numpy as np

from bss_tracking_ros.core.errors import InputError, unknown
from bss_tracking_ros.core.framing import narrowed
from bss_tracking_ros.core.types import RATE, Transcript, Utterance
from bss_tracking_ros.speech.parameters import WhisperParameters

_TOKENS_PER_SECOND, _MOST_TOKENS = 12, 400  # beyond any speech; it bounds a model that loops
# Whisper's own test for silence: it thinks so, and is unsure of its words.
_NO_SPEECH, _UNSURE = 0.6, math.exp(-1)


class Whisper:
    """Greedy decoding of one utterance at a time. The model is downloaded at its first use."""

    def __init__(self, parameters: WhisperParameters) -> None:
        try:
            import torch
            import transformers
        except ImportError as error:
            raise InputError(
                f"transcripts need the extra `whisper` ({error}):"
                f' {sys.executable} -m pip install torch transformers "setuptools<80"'
            ) from None
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        torch.set_num_threads(parameters.threads)
        self._torch = torch
        try:
            self._processor = transformers.WhisperProcessor.from_pretrained(parameters.model)
            model = transformers.WhisperForConditionalGeneration.from_pretrained(parameters.model)
        except (OSError, ValueError, TypeError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"cannot load whisper.model {parameters.model!r}, which should be a folder or a"
                f" name like 'openai/whisper-tiny': {cause}"
            ) from None
        self._model = model.float().to("cuda" if torch.cuda.is_available() else "cpu").eval()
        renamed = "cache" in inspect.signature(model.forward).parameters  # in later transformers
        self._cache = "cache" if renamed else "past_key_values"
        self._tokens = model.generation_config
        known = getattr(self._tokens, "lang_to_id", None) or {}  # an English-only model has none
        self._languages = {name.strip("<|>"): token for name, token in known.items()}
        self._language = parameters.language.lower()
        if self._language not in (choices := ["auto", *(self._languages or ["en"])]):
            raise unknown("whisper.language", parameters.language, choices)

    def transcribe(self, utterance: Utterance) -> Transcript | None:
        """None if it holds no words."""
        samples = narrowed(utterance.samples, utterance.span.rate)
        if not (peak := float(np.abs(samples).max(initial=0))) > 0:
            return None
        features = self._processor.feature_extractor(
            samples * (0.5 / peak), sampling_rate=RATE, return_tensors="pt"
        ).input_features
        most = min(8 + _TOKENS_PER_SECOND * len(samples) // RATE, _MOST_TOKENS)
        with self._torch.inference_mode():
            heard = self._model.get_encoder()(features.to(self._model.device))
            prompt, language, silence = self._prompt(heard)
            tokens, confidence = self._decode(heard, prompt, most)
        text = self._processor.tokenizer.decode(tokens, skip_special_tokens=True).strip()
        if not any(map(str.isalnum, text)) or (silence > _NO_SPEECH and confidence < _UNSURE):
            return None
        return Transcript(utterance.span, utterance.track, text, language, confidence)

    def _step(self, heard: Any, tokens: list[int], past: Any = None) -> tuple[Any, Any]:
        given = self._torch.tensor([tokens], device=self._model.device)
        output = self._model(
            encoder_outputs=heard, decoder_input_ids=given, use_cache=True, **{self._cache: past}
        )
        return output.logits[0, -1], output[self._cache]

    def _prompt(self, heard: Any) -> tuple[list[int], str, float]:
        """The tokens that ask for a transcript, its language, and the probability of silence."""
        start, plain = self._tokens.decoder_start_token_id, self._tokens.no_timestamps_token_id
        first = self._step(heard, [start])[0].softmax(0)
        silence = float(first[plain - 1])  # the token for it stands just before
        if not self._languages:
            return [start, plain], "en", silence
        language = self._language
        if language == "auto":
            language = max(self._languages, key=lambda name: float(first[self._languages[name]]))
        task = self._tokens.task_to_id["transcribe"]
        return [start, self._languages[language], task, plain], language, silence

    def _decode(self, heard: Any, prompt: list[int], most: int) -> tuple[list[int], float]:
        end = self._processor.tokenizer.eos_token_id
        tokens: list[int] = []
        past, total = None, 0.0
        while len(tokens) < most and end not in tokens[-1:]:
            logits, past = self._step(heard, tokens[-1:] or prompt, past)
            logits[list(self._tokens.suppress_tokens or ())] = -math.inf
            best = logits[: end + 1].log_softmax(0).max(0)
            tokens.append(int(best.indices))
            total += float(best.values)
        return tokens, math.exp(total / len(tokens))
