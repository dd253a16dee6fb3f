"""A network of queues, fitted to spans or to a log with a row for each visit to a station."""
