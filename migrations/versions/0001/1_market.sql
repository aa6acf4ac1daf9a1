CREATE DOMAIN first_of_month AS date CHECK (extract(day FROM VALUE) = 1);
CREATE DOMAIN finite AS double precision CHECK (VALUE > '-Infinity' AND VALUE < 'Infinity');

-- Ranges of one value stand in for equality in exclusion constraints, so btree_gist is not needed.
CREATE TYPE textrange AS RANGE (subtype = text, collation = "C");

-- Every change to market data. The highest id is the current data version.
CREATE TABLE imports (
    id integer PRIMARY KEY, -- The data version that this import made.
    kind text NOT NULL, -- What was imported, or 'review'.
    sources text[] NOT NULL, -- The names of the files.
    digest text, -- SHA-256 of the files and options, by which a repeat is known.
    summary text[] NOT NULL, -- What was understood, and what changed.
    warnings text[] NOT NULL, -- What was assumed, or may be wrong.
    imported_at timestamptz NOT NULL DEFAULT now() -- When the import began.
);
CREATE INDEX ON imports (digest);

-- Companies' shares and benchmarks, whatever their tickers.
CREATE TABLE securities (
    id integer PRIMARY KEY, -- The permanent id.
    external_id text UNIQUE, -- A vendor's permanent id, such as PERMNO~14593.
    added_in integer NOT NULL REFERENCES imports DEFERRABLE INITIALLY DEFERRED -- The import that first met it.
);

-- Which security had which ticker, and when.
CREATE TABLE symbols (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    symbol text NOT NULL CHECK (symbol <> ''), -- The ticker.
    first_day date NOT NULL, -- The first day under it; 0001-01-01 if always.
    end_day date NOT NULL CHECK (end_day > first_day) -- The first day without it; 9999-12-31 if none.
);

-- Spells of membership in an index.
CREATE TABLE constituents (
    index_name text NOT NULL, -- The index.
    security_id integer NOT NULL REFERENCES securities, -- The member.
    first_day date NOT NULL, -- The first day in.
    end_day date NOT NULL CHECK (end_day > first_day) -- The first day out; 9999-12-31 if none.
);

-- The days for which a whole list of an index's members was imported.
CREATE TABLE constituent_lists (
    index_name text NOT NULL, -- The index.
    day date NOT NULL, -- The day of the list.
    is_whole boolean NOT NULL -- False for the start of a change log that still awaits a list.
);

-- Each month's first and last price: the days by which imports are linked.
CREATE TABLE prices (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    day date NOT NULL, -- The day of the price.
    adjusted_close finite CHECK (adjusted_close > 0), -- As imported, or compounded from daily returns.
    raw_close finite CHECK (raw_close > 0), -- The unadjusted close, where the file had one.
    vintage integer NOT NULL -- The import whose scale it is on. Only prices of one vintage divide safely.
);

-- Monthly total returns: all that a decision reads of prices.
CREATE TABLE returns (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    month first_of_month NOT NULL, -- The month.
    day date NOT NULL, -- The day of the month's last price.
    total_return finite CHECK (total_return >= -1), -- NULL if the month before has no close.
    is_close boolean NOT NULL, -- False if the last price is too early to close the month.
    status text NOT NULL CHECK (status IN ('ok', 'suspect', 'accepted', 'rejected')), -- Only 'ok' and 'accepted' are used.
    suspicion text -- Why the value was doubted.
);

-- The ends of listings.
CREATE TABLE delistings (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    day date NOT NULL, -- Its last day.
    delisting_return finite CHECK (delisting_return >= -1), -- From the last price to what holders got.
    reason text NOT NULL -- As imported; may be empty.
);

-- Sector labels.
CREATE TABLE sectors (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    day date NOT NULL, -- The day from which the label holds; 0001-01-01 if undated.
    sector text NOT NULL -- The label, as imported.
);

-- Market capitalisations, or index weights that stand in for them.
CREATE TABLE caps (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    day date NOT NULL, -- The day of the value.
    is_weight boolean NOT NULL, -- True for an index weight.
    cap finite NOT NULL CHECK (cap >= 0) -- The capitalisation or weight.
);

-- Monthly factor returns and the T-bill rate.
CREATE TABLE factors (
    name text NOT NULL, -- Such as MKT-RF, SMB, HML or RF.
    month first_of_month NOT NULL, -- The month.
    factor_return finite NOT NULL -- As a fraction.
);

-- Stretches of history that proved to belong to another security. Holdings follow them.
CREATE TABLE transfers (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- The order in which they apply.
    source_id integer NOT NULL REFERENCES securities, -- Where the history was.
    target_id integer NOT NULL REFERENCES securities, -- Where it belongs.
    first_day date NOT NULL, -- The first day moved.
    end_day date NOT NULL, -- The first day not moved.
    added_in integer NOT NULL REFERENCES imports DEFERRABLE INITIALLY DEFERRED -- The import that showed it.
);
CREATE INDEX ON transfers (source_id);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE integrity_constraint_violation
        USING MESSAGE = format('%s on %s is refused: the record is permanent', TG_OP, TG_TABLE_NAME),
              HINT = 'Import a correction, or use `allocator withdraw`.';
END $$;

CREATE PROCEDURE make_permanent(name regclass) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON %s
                    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()', name);
END $$;

-- A versioned row is never changed or deleted. A later import may retire it, once.
CREATE PROCEDURE make_versioned(name regclass, key text) LANGUAGE plpgsql AS $$
DECLARE
    facts text := (SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
                   WHERE attrelid = name AND attnum > 0);
BEGIN
    EXECUTE format($sql$
        ALTER TABLE %1$s
            ADD added_in integer NOT NULL,
            ADD retired_in integer CHECK (retired_in >= added_in);
        COMMENT ON COLUMN %1$s.added_in IS 'The import that added the row.';
        COMMENT ON COLUMN %1$s.retired_in IS 'The import that replaced it; NULL while in force.';
        CREATE UNIQUE INDEX ON %1$s (%2$s) WHERE retired_in IS NULL;
        CREATE INDEX ON %1$s (%2$s) WHERE retired_in IS NOT NULL;
        CREATE TRIGGER permanent BEFORE UPDATE OF %3$s, added_in OR DELETE OR TRUNCATE ON %1$s
            FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
        CREATE TRIGGER retired_once BEFORE UPDATE ON %1$s
            FOR EACH ROW WHEN (OLD.retired_in IS NOT NULL) EXECUTE FUNCTION refuse_change();
    $sql$, name, key, facts);
END $$;

CALL make_permanent('imports');
CALL make_permanent('securities');
CALL make_permanent('transfers');
CALL make_versioned('symbols', 'security_id, first_day');
CALL make_versioned('constituents', 'index_name, security_id, first_day');
CALL make_versioned('constituent_lists', 'index_name, day');
CALL make_versioned('prices', 'security_id, day');
CALL make_versioned('returns', 'security_id, month');
CALL make_versioned('delistings', 'security_id');
CALL make_versioned('sectors', 'security_id, day');
CALL make_versioned('caps', 'security_id, day, is_weight');
CALL make_versioned('factors', 'name, month');

CREATE INDEX ON returns (security_id) WHERE status = 'suspect' AND retired_in IS NULL;
CREATE INDEX ON symbols (symbol);

ALTER TABLE symbols
    ADD CONSTRAINT one_symbol_at_a_time EXCLUDE USING gist (
        int8range(security_id, security_id, '[]') WITH &&,
        daterange(first_day, end_day) WITH &&, int4range(added_in, retired_in) WITH &&),
    ADD CONSTRAINT one_holder_at_a_time EXCLUDE USING gist (
        textrange(symbol, symbol, '[]') WITH &&,
        daterange(first_day, end_day) WITH &&, int4range(added_in, retired_in) WITH &&);

ALTER TABLE constituents
    ADD CONSTRAINT spells_do_not_overlap EXCLUDE USING gist (
        int8range(security_id, security_id, '[]') WITH &&, textrange(index_name, index_name, '[]') WITH &&,
        daterange(first_day, end_day) WITH &&, int4range(added_in, retired_in) WITH &&);

-- Sources that are pulled before each scheduled run. Keys stay in the environment.
CREATE TABLE feeds (
    name text PRIMARY KEY, -- The feed's name.
    source text NOT NULL, -- folder, url, tiingo or yahoo.
    kind text NOT NULL, -- What it delivers, as in `allocator import`.
    location text NOT NULL, -- The folder or URL.
    index_name text, -- The index that it describes, or whose prices it fetches.
    symbols text[] NOT NULL, -- Symbols to fetch.
    options jsonb NOT NULL, -- How to read its files.
    pulled_at timestamptz, -- The last pull.
    failures text[] NOT NULL DEFAULT '{}' -- What went wrong in the last pull.
);
