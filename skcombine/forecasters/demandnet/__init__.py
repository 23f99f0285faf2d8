"""DemandNet: a small network that was pretrained on simulated demand."""
