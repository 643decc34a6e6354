"""What is counted of the rows and of the ledger, in the words in which it is shown."""

from collections.abc import Mapping

ACCOUNT = {
    "rows_read": "rows read",
    "title_rows": "rows above the header",
    "heading_rows": "rows of units, dates or headers that head the rows below",
    "not_selected": "rows left out by --where",
    "empty_rows": "empty rows",
    "total_rows": "rows of totals",
    "rows_summed": "rows added to another of the same day",
    "blank_usage": "rows with no usage value, treated as missing",
    "partly_blank": "rows in which some of the usage columns are empty, and add nothing",
    "spikes_reversed": "spikes cancelled by the negative value that reverses them",
    "negative_dropped": "negative rows dropped",
    "negative_zeroed": "negative rows set to zero",
    "negative_netted": "negative rows taken off the rows that they correct",
    "netted_earlier": "of those taken off earlier days, as their own had too little",
    "duplicates_dropped": "exact duplicates dropped (see --duplicates)",
    "duplicates_kept": "exact duplicates kept as real (see --duplicates)",
    "first_readings": "first readings of a meter, which only set its level",
    "faulty_readings": "meter readings set aside as drop-outs or glitches",
    "meter_resets": "meter resets, counted from zero",
    "counter_restarts": "readings counted from zero, as the first of their day or session",
    "rows_spread": "rows that last several days, shared among them by time",
    "shares_beyond": "of their daily shares left out, as they lie after the file's last day",
    "days_estimated": "days given an even share of a rise, or of a row, that lasts several",
    "before_start": "rows before the customer's start (see --outside)",
    "after_end": "rows after the customer's end (see --outside)",
    "outside_dropped": "of those rows dropped",
    "days_skipped": "missing days: estimated in bills, and left out of fits",
    "days_filled": "missing days filled with zero",
    "partial_cycles": "cycles that lack some of their days",
    "plan_changes": "changes of plan within a cycle",
    "past_cap_dropped": "days past a hard cap dropped",
    "uncertain_days": "days kept whose quota left is an estimate, as an earlier day is missing",
    "uncertain_dropped": "days left out of fits, as their quota left is uncertain",
    "customers_without_usage": "listed customers with no usage",
}

_OF_THE_LEDGER = {
    "estimated": "Cycles billed with an estimate for days that have no record: {}.",
    "cut": "Cycles left out of totals and means, as the file's dates cut off half or more: {}.",
    "after_the_end": "Cycles not billed, as they begin after the customer's end: {}.",
    "left": "Customers who have left, by their end date: {}.",
    "presumed_left": "Customers taken to have left at their last row, well before the file's: {}. "
    "To settle that, give the customers table an `end`, which is empty for those who stay.",
    "presumed_joined": "Customers taken to have joined at their first row, well after the file's: "
    "{}. To settle that, give the customers table a `start`.",
    "without_usage": "Customers billed though they have no usage: {}. If the usage is of a sample, "
    "list only that.",
    "without_cycles": "Listed customers left out, as they have no usage, and either no plan or no "
    "cycle within the file's dates: {}.",
}


def about_the_ledger(counts: Mapping[str, int]) -> list[str]:
    return [
        text.format(f"{counts[key]:,}") for key, text in _OF_THE_LEDGER.items() if counts.get(key)
    ]
