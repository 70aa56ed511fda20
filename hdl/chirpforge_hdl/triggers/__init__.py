"""The last stages, which find peaks in the SNR, test them and queue them as triggers."""
