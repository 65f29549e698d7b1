"""One branch: predict, correct, choose the step, find the stability and the events."""
