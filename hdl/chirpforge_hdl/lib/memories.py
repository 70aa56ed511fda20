"""RAMs and tables.

They carry their own Verilog. Converting them would take a signal for each word, and would spell the
tables out in the source. No stage uses a word that is read while it is being written, and
no_rw_check tells synthesis so.
"""

from myhdl import always, always_comb, block

from .primitives import Circuit, Wire, delayed, flag, like, named, unsigned
from .words import (
    BANK_WORDS,
    LOAD_ADDRESS_BITS,
    LOAD_BITS,
    LOAD_WORD_BITS,
    Table,
    bank_depths,
    bank_names,
    index_bits,
    memory_depth,
)


@block
def ram(
    clk: Wire, write: Wire, write_address: Wire, word: Wire, address: Wire, data: Wire, depth: int
) -> Circuit:
    """One write port, and one read port whose data comes a clock after its address."""
    memory = [0] * (1 << len(address))
    _declaration = f"reg {'signed ' if data.min < 0 else ''}[{len(data) - 1}:0]"
    _last = memory_depth(depth) - 1

    @always(clk.posedge)
    def access() -> None:
        data.next = memory[int(address)]
        if write:
            memory[int(write_address)] = int(word)

    data.driven = "reg"
    for port in (clk, write, write_address, word, address):
        port.read = True
    return access


ram.verilog_code = """\
(* no_rw_check *) $_declaration ${data}_memory [0:$_last];

always @(posedge $clk) begin
    if ($write) begin
        ${data}_memory[$write_address] <= $word;
    end
    $data <= ${data}_memory[$address];
end
"""


@block
def table_ram(clk: Wire, load: Wire, address: Wire, data: Wire, table: Table) -> Circuit:
    """Data comes a clock after its address. A load's address and word must outlast its strobe."""
    memory = list(table.words) + [0] * ((1 << len(address)) - len(table.words))
    _top, _last, _file, _number = len(data) - 1, len(table.words) - 1, table.file, table.number
    _strobe, _number_top = LOAD_BITS - 1, LOAD_BITS - 2
    _number_low, _address_low = LOAD_WORD_BITS + LOAD_ADDRESS_BITS, LOAD_WORD_BITS
    _address_top = _address_low + len(address) - 1
    loading = [False]

    @always(clk.posedge)
    def access() -> None:
        data.next = memory[int(address)]
        if loading[0]:
            memory[int(load[_address_top + 1 : _address_low])] = int(load[_top + 1 :])
        loading[0] = load[_strobe] and load[_strobe:_number_low] == _number

    data.driven = "reg"
    clk.read = load.read = address.read = True
    return access


table_ram.verilog_code = """\
(* no_rw_check *) reg [$_top:0] ${data}_memory [0:$_last];
initial $$readmemh($_file, ${data}_memory);
reg ${data}_loading;

always @(posedge $clk) begin
    ${data}_loading <= ${load}[$_strobe] && ${load}[$_number_top:$_number_low] == $_number;
    if (${data}_loading) begin
        ${data}_memory[${load}[$_address_top:$_address_low]] <= ${load}[$_top:0];
    end
    $data <= ${data}_memory[$address];
end
"""


@block
def deep_ram(
    clk: Wire, write: Wire, write_address: Wire, word: Wire, address: Wire, data: Wire, depth: int
) -> Circuit:
    """In banks, each with a register of its own. Data comes DEEP_RAM_CYCLES after its address."""
    depths = bank_depths(depth)
    if len(depths) == 1:
        stored = like(data)
        return (
            named("ram", ram(clk, write, write_address, word, address, stored, depth)),
            named("out", delayed(clk, stored, data, 2)),
        )

    ports, links = (clk, write, write_address, word, address), _links(data, len(depths))
    banks = [
        named(f"bank{n}", _ram_bank(*ports, *links[n : n + 2], n, words))
        for n, words in enumerate(depths)
    ]
    return banks, named("out", delayed(clk, links[-1], data, 1))


@block
def deep_table(
    clk: Wire, load: Wire, address: Wire, data: Wire, tables: tuple[Table, ...]
) -> Circuit:
    """The same, with a table for each bank."""
    if len(tables) == 1:
        stored = like(data)
        return (
            named("table", table_ram(clk, load, address, stored, tables[0])),
            named("out", delayed(clk, stored, data, 2)),
        )
    links = _links(data, len(tables))
    banks = [
        named(f"bank{n}", _table_bank(clk, load, address, *links[n : n + 2], n, table))
        for n, table in enumerate(tables)
    ]
    return banks, named("out", delayed(clk, links[-1], data, 1))


def bank_memories(name: str, depth: int) -> list[str]:
    """In the Verilog, for a deep RAM or table of this name."""
    return [f"{bank}_stored_memory" for bank in bank_names(name, depth)]


def _links(data: Wire, banks: int) -> tuple[Wire, ...]:
    """Before and after each bank. MyHDL would turn a list of signals into a memory."""
    return None, *(like(data) for _ in range(banks))


@block
def _ram_bank(
    clk: Wire,
    write: Wire,
    write_address: Wire,
    word: Wire,
    address: Wire,
    others: Wire,
    chosen: Wire,
    number: int,
    depth: int,
) -> Circuit:
    bits, low, top = index_bits(depth), index_bits(BANK_WORDS), len(address)
    write_place, place, enable, stored = unsigned(bits), unsigned(bits), flag(), like(chosen)

    @always_comb
    def decode() -> None:
        enable.next = write and write_address[top:low] == number
        write_place.next = write_address[bits:]
        place.next = address[bits:]

    memory = named("ram", ram(clk, enable, write_place, word, place, stored, depth))
    return decode, memory, named("read", _merge(clk, address, stored, others, chosen, number))


@block
def _table_bank(
    clk: Wire, load: Wire, address: Wire, others: Wire, chosen: Wire, number: int, table: Table
) -> Circuit:
    bits = index_bits(len(table.words))
    place, stored = unsigned(bits), like(chosen)

    @always_comb
    def decode() -> None:
        place.next = address[bits:]

    memory = named("table", table_ram(clk, load, place, stored, table))
    return decode, memory, named("read", _merge(clk, address, stored, others, chosen, number))


@block
def _merge(
    clk: Wire, address: Wire, stored: Wire, others: Wire, chosen: Wire, number: int
) -> Circuit:
    """Each bank passes on the word from the one before, unless the address is its own."""
    if others is None:
        return named("hold", delayed(clk, stored, chosen, 1))
    low, top = index_bits(BANK_WORDS), len(address)
    held, asked, hit = like(stored), flag(), flag()

    @always(clk.posedge)
    def hold() -> None:
        asked.next = address[top:low] == number
        hit.next = asked
        held.next = stored

    @always_comb
    def choose() -> None:
        chosen.next = held if hit else others

    return hold, choose
