"""Test signals, their damage, and the score of a restoration."""

from .damage import degrade, spectrogram, with_noise
from .scoring import MAX_SER, RECOVERED_ABOVE, decibels_of_fit, ser
from .synthetic import synthetic_picture, synthetic_speech
from .uniqueness import ambiguous_pair, theorem_covers
