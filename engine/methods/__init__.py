"""The methods: schedules that put the one SMC step and the fits in different orders."""
