"""What an emitter looks like on the sensor."""
