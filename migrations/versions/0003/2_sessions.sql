ALTER TABLE portfolios
    ADD sessions integer[] -- The sessions of the months before it, oldest first, with bit d - 1 set for day d; NULL in older months.
;
