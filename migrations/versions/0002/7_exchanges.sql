ALTER TABLE runs
    ADD trade_date date -- The month's first trading day by the calendar of the time; NULL in older runs.
;

-- The exchange of a ticker, as --calendar or a price service gave it.
CREATE TABLE exchanges (
    symbol text NOT NULL, -- The ticker.
    calendar text NOT NULL -- The exchange, as the setting `calendar` names it.
);
CALL make_versioned('exchanges', 'symbol');

-- Feeds used to store NYSE when no calendar was given, which would now overrule what is known.
UPDATE feeds SET options = options - 'calendar' WHERE options ->> 'calendar' = 'NYSE';
