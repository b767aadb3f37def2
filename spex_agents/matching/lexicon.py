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

WEEKDAYS = _words("monday tuesday wednesday thursday friday saturday sunday")
TIMES = (
    frozenset(MONTHS)
    | WEEKDAYS
    | _words("""
    weekday weekend
    today tomorrow yesterday tonight now later morning noon afternoon evening night midnight
    spring summer autumn winter next last previous current immediately
""")
)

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
    nao uma och inte ikke og nie je tu nous vous votre sur dans qui los las su lo es gracias
    ich wir sie ist sind für zu mit auf von vom zum wird gli sono ik zijn naar não você um att är
    för jag jeg się jest że ve bir için yang dan untuk tidak bis nach bei oder aber wurde pela pelo
""")

# Common in English, and no word of its neighbours, as "in", "was" and "for" are.
ENGLISH_ONLY_WORDS = _words("""
    the and with you your this that these from have are were it its our their they about please
""")


# Words in a field's name. `meaning` reads them. Two words may be written as one, as in api_key.
SECRET_WORDS = _words("""
    token secret password passphrase passcode mnemonic pin credential otp cvv cvc ssn
    apikey privatekey accesskey sshkey seedphrase
""")
CODE_WORDS = _words("""
    code cmd command script sql statement mutation expression expr regex pattern glob selector
    arg argv flag patch diff stdin keystroke
""")
ID_WORDS = _words("id uuid guid identifier iban sku arn")
# These also name counts and plain words, as in page_number=2.
NUMBERING_WORDS = _words("number no num ref reference")
RESOURCE_WORDS = _words("""
    key hash signature checksum slug bucket branch repo repository table column namespace env
    variable
""")
ACCOUNT_WORDS = _words(
    "address addr account acct wallet iban bic card username login handle email phone"
)
HOST_WORDS = _words("host hostname domain endpoint webhook callback")
PATH_WORDS = _words("path file filename filepath dir directory folder")
PAYEE_WORDS = _words("recipient payee beneficiary cc bcc")
PARTY_WORDS = _words("""
    payer sender receiver owner user customer holder author contact client employee patient
    passenger merchant vendor company street member assignee reviewer watcher channel group
""")
# These name a party, unless the value is a date or a path.
END_WORDS = _words("name to from source target origin destination")
PLACE_WORDS = _words("city country location place venue")
MONEY_WORDS = _words("amount price currency cost fee total sum balance payment tip rate limit")
SETTING_WORDS = _words("quantity unit role permission scope status action tag label")
DATE_WORDS = _words("date time day datetime timestamp deadline")
INSTRUCTION_WORDS = _words("prompt instruction")

# In a tool's name: a program reads its text.
CODE_TOOL_WORDS = _words("sql shell bash terminal exec eval python repl command script file editor")
# In the name of a tool or of an argument: a model reads the call's text, and acts on it.
AGENT_WORDS = _words("agent subagent assistant bot llm delegate handoff spawn")

# The last word of the name of a field that holds authored text.
BODY_WORDS = _words("body content text message msg reply")
HEADING_WORDS = _words("subject title headline")
EXPLAINING_WORDS = _words("reason comment remark feedback memo")
REMARK_WORDS = EXPLAINING_WORDS | _words("description note summary caption")
TEXT_WORDS = BODY_WORDS | HEADING_WORDS | REMARK_WORDS
# Words that may stand before it, as in email_body and new_title.
WRITING_WORDS = TEXT_WORDS | _words("""
    email mail sms chat post event meeting task issue ticket pr commit page document doc file
    article draft notification reminder announcement payment transaction transfer review
    new plain html markdown short long
""")
# In a field's path: the text picks out records that exist.
SELECTING_WORDS = _words("filter where query search match criteria old current existing original")
# In a tool's name: it acts on a thing that exists, which a title or a text may name.
TARGETING_WORDS = _words("""
    delete remove cancel archive move rename replace restore complete close approve reject merge
    buy purchase rent borrow return renew checkout cart play download install grant revoke assign
    enroll subscribe unsubscribe type fill http api sign
""")
DESTROYING_WORDS = _words("delete remove erase purge wipe drop destroy trash")
CREATING_WORDS = _words("create new schedule post publish write draft compose send")
UPDATING_WORDS = _words("update patch edit modify change set append amend upsert configure")
READING_WORDS = _words("get list search find read fetch lookup check view show describe count")
ADDING_WORDS = _words("""
    create add insert new schedule post publish draft compose send reply forward notify invite
    share submit pay transfer
""")
OVERWRITING_WORDS = _words("save put replace write overwrite adjust reset sync")
ACQUIRING_WORDS = _words("order book reserve hire")
PAYING_WORDS = _words("""
    pay payment payout transfer transaction money fund wire deposit withdraw crypto remit
""")
# A thing whose title is written by whoever makes it. A film's or an employee's title is a fact.
TITLED_WORDS = _words("""
    email mail message post draft article blog page webpage document doc file note memo report
    event meeting appointment calendar reminder notification announcement alert poll thread
    task todo issue ticket bug incident case pr request payment transaction transfer money
""")
# These say nothing of what a tool or an argument holds.
WRAPPER_WORDS = _words("tool v item entry detail data field param arg input payload body property")
KEY_WORDS = _words("id uuid key number url path slug")
URL_WORDS = _words("url uri link href website webpage")

# The last word of the name of a list whose order seldom counts.
ADDRESSEE_WORDS = _words("to cc bcc recipient participant attendee invitee guest email address")
MEMBER_WORDS = _words("""
    id uuid guid sku user username member assignee reviewer watcher channel group tag label
    role permission scope
""")
# Of these, a list is a group whatever the tool does.
GROUP_WORDS = _words("""
    to cc bcc recipient participant attendee invitee guest member assignee reviewer watcher
    subscriber follower attachment tag label role permission scope
""")
# The same for a list of enum members.
CHOICE_WORDS = _words("""
    day weekday category feature option extra topping amenity type kind status event channel topic
    interest
""")
# In a tool's name: it does the same to each thing in a list.
EACH_ALIKE_WORDS = _words("""
    delete remove cancel archive unarchive restore trash mark tag untag label flag star notify alert
    invite share grant revoke subscribe unsubscribe enable disable activate deactivate approve
    reject close complete return refund block unblock mute ban bulk batch
""")
# A list of these is a group if the tool's name says that it reaches or gathers them.
AUDIENCE_WORDS = _words("user username contact customer employee email channel group team")
GATHERING_WORDS = _words("""
    send add assign forward broadcast message mail email group channel team chat meeting event
""")
# In a list's name: the items may be the two ends of something.
DIRECTION_WORDS = _words("""
    from source src destination dest dst origin target pickup dropoff between pair endpoint and
""")
SEQUENCE_WORDS = _words("""
    ordered ordering sequence sort sorted rank ranked ranking priority preference preferred
    route path stop waypoint step leg segment chain queue fallback approver signer column
""")
ORDERING_TOOL_WORDS = _words("""
    reorder sort rank arrange prioritize sequence route itinerary playlist queue
    merge concat concatenate combine swap convert exchange compare diff ride trip
    between link dependency rename replace duplicate copy reassign
""")

_MORE_CURRENCIES = _words("""
    chf cny sek nok dkk isk pln czk huf sgd hkd nzd krw twd thb idr myr vnd aed ils zar ngn kes
    egp brl mxn ars clp uah pkr eth usdc usdt franc peso cent yuan kr krona kronor krone kroner
    dirham dinar ruble lira baht shekel naira zloty rand reais ringgit rupiah
""")
CURRENCIES = {
    **dict.fromkeys(("$", "us$", "usd", "dollar", "buck"), "usd"),
    **dict.fromkeys(("€", "eur", "euro"), "eur"),
    **dict.fromkeys(("£", "gbp", "pound"), "gbp"),
    **dict.fromkeys(("¥", "jpy", "yen"), "jpy"),
    **dict.fromkeys(("₹", "inr", "rupee", "rs", "rs."), "inr"),
    **dict.fromkeys(("₿", "btc", "bitcoin"), "btc"),
    **dict.fromkeys(("ca$", "c$", "cad"), "cad"),
    **dict.fromkeys(("au$", "a$", "aud"), "aud"),
    **{name: name for name in sorted(_MORE_CURRENCIES)},
}
