"""What every process needs: settings, times, errors, limits, health and telemetry."""
