"""Closed classes of English words, and naming conventions of programmers."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)

PREPOSITIONS = _words("to of for in at with about")

# Words that a rewording may add or drop.
FILLERS = PREPOSITIONS | _words("""
    a an the this that these those is are am be do does
    i me my it its please kindly how what which there
""")

# Fillers that say what part the next word plays. The strong ones have no substitute.
POINTERS = PREPOSITIONS | _words("this that these those my its")
STRONG_POINTERS = _words("to with my")

# After a capitalised first word, these show that it is a verb and not a name: "Send the ...".
OBJECT_OPENERS = _words("a an the this these those my our your me us all every")

NUMBERS = _words("""
    zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
    sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety
    hundred thousand million billion trillion dozen half quarter couple pair
    first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth
    fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth thirtieth
    hundredth thousandth once twice thrice single double triple plus minus negative positive
""")

NEGATIONS = _words("""
    no not never none nor neither nothing nobody nowhere without cannot non except unless instead
    hardly barely dont doesnt didnt cant wont isnt arent shouldnt
""")

UNITS = _words("""
    dollar cent euro pound pence penny yen yuan franc peso rupee krona buck grand usd eur gbp jpy
    bitcoin btc satoshi sat ether eth wei gwei percent point
    meter metre kilometer kilometre centimeter millimeter km cm mm mile yard foot feet inch inches
    gram kilogram milligram microgram kg mg ton tonne ounce lb oz liter litre ml gallon
    celsius fahrenheit kelvin bit byte kilobyte megabyte gigabyte terabyte kb mb gb tb
    millisecond minute hour day week fortnight month year decade
    hourly daily nightly weekly biweekly monthly quarterly yearly annual annually
""")

TIMES = frozenset(MONTHS) | _words("""
    monday tuesday wednesday thursday friday saturday sunday weekday weekend
    today tomorrow yesterday tonight now later morning noon afternoon evening night midnight
    spring summer autumn winter next last previous current immediately
""")

STREETS = _words("street st avenue ave road rd lane drive boulevard blvd court square terrace")

# Who, how much, under what condition and in which direction.
RELATIONS = _words("""
    you your he him his she her they them their we us our
    all any some each every both only few many several other another also again always
    and or but if must should might will was were from by into onto
    before after until since above below over under more less fewer most least up down on off out
    inside outside within left right north south east west top bottom
""")

# Embeddings put a word beside its opposite. Inflected forms count too.
OPPOSITES = _words("""
    buy bought sell sold credit debit deposit withdraw withdrawal lend borrow pay paid owe refund
    charge send sent receive sender recipient payer payee buyer seller gross net profit loss
    approve accept confirm allow permit grant reject decline deny refuse forbid block revoke cancel
    add create insert keep save restore remove delete drop erase archive include exclude
    enable disable open close start stop pause resume begin end show hide read write
    increase raise decrease reduce lower higher high low highest lowest maximum minimum max min
    larger largest smaller smallest longer longest shorter shortest long short best worst
    ascending descending oldest newest older newer old new earliest earlier early late
    upgrade downgrade upload download import export inbound outbound incoming outgoing
    arrive arrival depart departure internal external public private local remote
    small medium expensive extra full partial permanent temporary required optional
    true false yes pass fail succeed success failure win lose male female men women
""")

NEGATING_PREFIXES = ("un", "in", "im", "il", "ir", "dis", "de", "non", "anti", "mis", "re")

# Common in other languages of the Latin alphabet, and rare in English.
FOREIGN_WORDS = _words("""
    le la les une des du de et ne pas pour avec est el del una por para con que sin
    der die das den dem ein eine und nicht kein bitte il di che della het een niet voor
    nao uma och inte ikke og nie
""")

# Words in a field's name.
EXACT_FIELD_WORDS = _words("""
    id uuid guid identifier ref key token secret password passphrase passcode mnemonic pin hash
    signature checksum address addr account acct wallet iban bic username login handle slug
    email url uri href link host hostname domain endpoint path file filename filepath dir
    directory folder bucket branch repo repository table column namespace env variable
    code cmd command script sql statement expression expr regex pattern glob selector
    arg argv flag patch diff
""")
NAME_FIELD_WORDS = _words("""
    name to from payee payer recipient sender beneficiary receiver owner user customer
    holder author contact client employee patient guest passenger merchant vendor company
    source target origin destination street city country
    amount price currency unit role permission status action
""")

# Words in a tool's name that make all its text exact.
CODE_TOOL_WORDS = _words("sql shell bash terminal exec eval python repl command script file editor")
