"""Pretrained models of the Chronos family. torch is imported on first use only."""
