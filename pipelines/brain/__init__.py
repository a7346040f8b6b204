"""The parts of brain_study.py."""
