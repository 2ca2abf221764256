"""The quality of tracks and streams in random rooms, on public speech."""

from pathlib import Path

# Seven utterances each of twelve speakers in LibriSpeech test-clean. The networks were not trained
# on these speakers. Any change to the list changes the rooms, and so every published figure.
UTTERANCES = Path(__file__).with_name("utterances.txt").read_text("utf-8").split()
