"""Products as they are downloaded. Each module holds what is known of one."""
