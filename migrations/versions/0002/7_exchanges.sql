ALTER TABLE runs
    ADD trade_date date -- The month's first trading day by the calendar of the time; NULL in older runs.
;
