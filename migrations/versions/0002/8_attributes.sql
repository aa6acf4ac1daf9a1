-- What groups and scores limit, such as a region or a duration. Sectors have a table of their own.
CREATE TABLE attributes (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    day date NOT NULL, -- The day from which the value holds; 0001-01-01 if undated.
    attribute text NOT NULL CHECK (attribute <> 'sector'), -- In lower case, with underscores.
    value text NOT NULL CHECK (value <> '') -- A label as imported, or a number with a decimal point.
);
CALL make_versioned('attributes', 'security_id, day, attribute');

-- Each security's attributes over time, its sector among them.
CREATE VIEW attribute_history AS
SELECT
    n.symbol, -- The security's last ticker while the value held.
    a.attribute, -- In lower case, with underscores.
    a.value, -- As text.
    CASE WHEN a.value ~ '^-?\d{1,99}(\.\d{1,99})?(e[-+]?\d\d?)?$' THEN CAST(a.value AS double precision) END AS score, -- The value, if it is a number.
    a.first_day, -- The first day on which it holds; 0001-01-01 if undated.
    a.end_day, -- The first day of the next value, or 9999-12-31.
    a.added_in AS data_version, -- The import that gave it.
    a.security_id -- The security's permanent id.
FROM (
    SELECT security_id, attribute, value, added_in, day AS first_day,
        lead(day, 1, DATE '9999-12-31') OVER (PARTITION BY security_id, attribute ORDER BY day) AS end_day
    FROM (
        SELECT security_id, day, attribute, value, added_in FROM attributes WHERE retired_in IS NULL
        UNION ALL
        SELECT security_id, day, 'sector', sector, added_in FROM sectors WHERE retired_in IS NULL
    ) dated
) a
JOIN names_over_time() n ON n.security_id = a.security_id AND n.first_day < a.end_day AND a.end_day <= n.end_day;
