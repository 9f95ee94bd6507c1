"""From the channels that a reader finds to an ECG: what each is, which to take, and in which unit."""
