"""The file of `--groups`, and the longest match."""

from bisect import bisect_right

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowrtt.common.group_file import MOST_PREFIXES, read_groups
from flowrtt.common.plans import Plan
from flowrtt.common.prefixes import prefix_of, ranges_of
from flowrtt.errors import FlowrttError

EXPECTED = {prefix_of("10.0.0.0/8"): "Café, Ltd", prefix_of("2001:db8::/32"): "VPN"}


@pytest.fixture
def load(tmp_path):
    def load(content, with_plans=False):
        (tmp_path / "g").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_groups(tmp_path / "g", with_plans)

    return load


@pytest.mark.parametrize(
    "content",
    [
        '10.0.0.0/8,"Café, Ltd"\n2001:db8::/32,VPN,exclude',
        "\ufeffName;Prefix;Exclude\r\nCafé, Ltd;10.1.2.3/8;\r\n;;\r\nVPN;2001:DB8::/32;YES\r\n",
        "sep=;\nOur customers;;\n\nID;Customer;Subnet;Exclude\n"
        "7;Café, Ltd;10.0.0.0/255.0.0.0;no\n8;VPN;2001:db8::/32;x",
        "prefix\tname\texclude\r10.0.0.0/8\t Café,\xa0Ltd \r2001:db8::/32\tVPN\tTRUE".encode(
            "utf-16"
        ),
        'name,IPv4,IPv6,exclude\nNew,,,\n"Café, Ltd",10.0.0.0/8,,\nVPN,,2001:db8::/32,1'.encode(
            "cp1252"
        ),
        '# prefix,name,exclude\n"10.0.0.0/8, 10.0.0.0/8","Café, Ltd"\n#10.9.0.0/16,Old\n'
        "2001:db8::/32,VPN,yes",
    ],
)
def test_however_it_was_saved(load, content):
    found = load(content)
    assert (found.names, found.excluded) == (EXPECTED, {"VPN"})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("10.0.0.300/24,A\n10.0.1.0/24,B", "line 1: '10.0.0.300/24' is not a prefix"),
        ("prefix,name\n10.0.0.0/8,A\n\n10.1/16,B", "line 4: '10.1/16' is not a prefix"),
        ("10.0.0.0/33,A", "not a prefix"),
        ("10.0.0.0/8,A\n10.0.0.1/8,B", "line 2: 10.0.0.1/8 belongs to 'A' already"),
        ("10.0.0.0/8,A\n10.1.0.0/16,", "needs a name"),
        ("prefix,name,exclude\n10.0.0.0/8,A,perhaps", "exclude is 'perhaps'"),
        ('10.0.0.0/8,A\n11.0.0.0/8,"B\n12.0.0.0/8,C\n', "line 2: a quote is left open"),
        ('10.0.0.0/8,"A\n11.0.0.0/8,"B"\n', "line 1: a quote is left open"),
        ('10.0.0.0/8,A\n11.0.0.0/8,"B', "line 2: a quote is left open"),
        ("prefix,name\n10.0.0.0/8,A\n11.0.0.0/8,Smith, Jones", "line 3: 'Jones' lies beyond"),
        ("first,last,name\n10.0.0.9,10.0.0.1,A", "line 2: 10.0.0.9 to 10.0.0.1 is not a range"),
        ("ip,mask,name\n10.0.0.0,255.0.255.0,A", "line 2: '10.0.0.0/255.0.255.0' is not a"),
        ("ip,prefix length,name\n10.0.0.0,#REF!,A", "line 2: '10.0.0.0/#REF!' is not a"),
        ("prefix,name\n", "has no prefixes"),
        (b"PK\3\4", "save its sheet as CSV"),
    ],
)
def test_mistakes(load, content, words):
    with pytest.raises(FlowrttError, match=words):
        load(content)


def test_the_limit(load):
    rows = "".join(f"10.{n >> 16}.{n >> 8 & 255}.{n & 255},C{n}\n" for n in range(MOST_PREFIXES))
    with pytest.raises(FlowrttError, match="line 100001: there are more than 100,000"):
        load(rows + "11.0.0.0/8,One more")


@given(st.lists(st.tuples(st.integers(0, 255), st.integers(24, 32)), max_size=12))
def test_the_longest_match_wins(prefixes):
    values = {prefix_of(f"10.0.0.{host}/{bits}"): n for n, (host, bits) in enumerate(prefixes, 1)}
    ranges = ranges_of(values)
    firsts = list(ranges)
    assert firsts == sorted(firsts)
    start, _ = prefix_of("10.0.0.0")
    for address in range(start - 1, start + 257):
        matches = [
            (last - first, n) for (first, last), n in values.items() if first <= address <= last
        ]
        assert ranges[firsts[bisect_right(firsts, address) - 1]] == min(matches, default=(0, 0))[1]


@pytest.mark.parametrize(
    "content",
    [
        "prefix,name,download,upload,weight\n10.0.0.0/8,A,1500M,2.5M,0.5\n11.0.0.0/8,B,,-,",
        "prefix,name,down (Mbps),up,weight\n10.0.0.0/8,A,1.5E+03,2.5E+06,5E-01\n11.0.0.0/8,B",
        "Download (Mbps);Upload [Mbit/s];Weight;Site;Subnet\n1500;2,5;0,5;A;10.0.0.0/8\n"
        ";;;B;11.0.0.0/8",
        'prefix,name,max_down_kbps,up rate,weight\n10.0.0.0/8,A,"1,500,000",2500 kbit/s,\n'
        "12.0.0.0/8,A,1.5G,,0.5\n11.0.0.0/8,B,unlimited",
    ],
)
def test_plans(load, content):
    assert load(content, with_plans=True).plans == {"A": Plan(1.5e9, 2.5e6, 0.5), "B": Plan()}
    assert load(content).plans == {}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("50,,", "line 3: download is '50'"),
        (",fast,", "upload is 'fast'"),
        (",5 MB/s,", "bits per second"),
        (",,0", "from 0.1 to 10"),
        ("30M,,", "an earlier row gives this group another download"),
    ],
)
def test_a_plan_that_is_unclear(load, cells, words):
    content = f"prefix,name,download,upload,weight\n10.0.0.0/8,A,20M\n11.0.0.0/8,A,{cells}"
    with pytest.raises(FlowrttError, match=words):
        load(content, with_plans=True)


@pytest.mark.parametrize(
    "content",
    [
        "network,prefix length,name\n10.0.0.0,23,A\n10.9.0.7,,B",
        "Name;IP;Prefix\nA;10.0.0.0;23\nB;10.9.0.7;32",
        "cidr,address,customer\n/23,10.0.0.0,A\n/32,10.9.0.7,B",
        "address,subnet mask,gateway,name\n10.0.0.0,255.255.254.0,10.0.0.1,A\n10.9.0.7,,,B",
        "subnet,wildcard,name\n10.0.0.0,0.0.1.255,A\n10.9.0.7/32,,B",
        "name,IPv6,length,IPv4,length\nA,,,10.0.0.0,23\nB,,,10.9.0.7,32",
        "10.0.0.0,23,A\n10.9.0.7,32,B",
        "name,network,length\nA,10.0.0.0,23.0\nB,10.9.0.7,32.0",
        "last,first,name\n10.0.1.255,10.0.0.0,A\n10.9.0.7,10.9.0.7,B",
        "10.0.0.0,255.255.254.0,A\n10.9.0.7,255.255.255.255,B",
        "10.0.0.0 255.255.254.0,A\n10.9.0.7,B",
        "first address,last address,name\n10.0.0.0,10.0.1.255,A\n10.9.0.7,,B",
        "name,start_ip,end_ip\nA,10.0.0.0,10.0.1.255\nB,10.9.0.7,10.9.0.7",
        "From\tTo\tSite\n10.0.0.0\t10.0.1.255\tA\n10.9.0.7\t10.9.0.7\tB",
        "10.0.0.0,10.0.1.255,A\n10.9.0.7,10.9.0.7,B",
        "range,name\n10.0.0.0 - 10.0.1.255,A\n10.9.0.7-7,B",
        'prefix,name,contract end\n"10.0.0.0/23\n10.0.0.0/23",A,2030\n10.9.0.7,B,,,',
    ],
)
def test_lengths_masks_and_ranges(load, content):
    assert load(content).names == {prefix_of("10.0.0.0/23"): "A", prefix_of("10.9.0.7"): "B"}


def test_a_range_that_is_no_prefix(load):
    prefixes = "10.0.0.3", "10.0.0.4/30", "10.0.0.8"
    assert set(load("from,to,name\n10.0.0.3,10.0.0.8,A").names) == set(map(prefix_of, prefixes))


@pytest.mark.parametrize("content", ["10.0.0.7,17,A", "ip,vlan,name\n10.0.0.7,32,A"])
def test_a_number_that_is_no_length(load, content):
    assert load(content).names == {prefix_of("10.0.0.7"): "A"}


def test_a_last_seen_address_is_no_end_of_a_range(load):
    found = load("last seen from,prefix,name\n192.0.2.9,10.0.0.0/8,A")
    assert found.names == {prefix_of("10.0.0.0/8"): "A"}
