"""The driver that follows a chain's clock and talks MQTT."""
