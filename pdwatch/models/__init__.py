"""Pure models: arrays or frames in, small frozen results out. No I/O."""
