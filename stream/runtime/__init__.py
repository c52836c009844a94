"""What every process needs: settings, errors, limits, the service shell and telemetry."""
