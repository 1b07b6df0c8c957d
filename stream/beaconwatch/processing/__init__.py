"""The deterministic core that replay and the service share: events in, order changes out."""
