"""The teaching animations, as plain data that workers compute from the engine's runs."""
