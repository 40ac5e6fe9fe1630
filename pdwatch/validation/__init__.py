"""Pure tests of PDs against outcomes. No I/O."""
