"""A name finds its species or is refused, and never slides to a genus unasked."""

import re

import pytest

from lbar.errors import InputError
from lbar.ingest.fishlife import UNSEEN, Lineage, match_name

SPECIES = {
    "Serranidae": ["Hyporthodus niveatus", "Epinephelus morio"],
    "Clupeidae": ["Clupea harengus", "Clupea pallasii pallasii", "Clupea pallasii suworowi"],
    "Mugilidae": ["Liza aurata", "Chelon labrosus"],
    "Cyprinidae": ["Carassius auratus"],
    "Pleuronectidae": ["Limanda ferruginea"],
}
TAXA = [Lineage(family, *name.split(" ", 1)) for family in SPECIES for name in SPECIES[family]]
TAXA += sorted({taxon._replace(epithet=UNSEEN) for taxon in TAXA})
TAXA += [Lineage(family, UNSEEN, UNSEEN) for family in SPECIES]


@pytest.mark.parametrize(
    ("name", "family", "right"),
    [
        ("clupea HARENGUS Linnaeus, 1758", None, "Clupea harengus"),
        ("Clupea (Clupea) harengus membras", None, "Clupea harengus"),
        ("Clupea pallasi", None, "Clupea pallasii pallasii"),
        ("Clupea pallasii subsp. suworowi", None, "Clupea pallasii suworowi"),
        ("Liza auratus", None, "Liza aurata"),
        ("Epinephelus", None, "Epinephelus"),
        ("Epinephelus spp.", "Serranidae", "Epinephelus"),
        ("Serranidae", None, "Serranidae"),
        ("Newgenus auratus", "Serranidae", "Serranidae"),
    ],
)
def test_a_name_finds_its_taxon(name, family, right):
    assert match_name(name, family, TAXA).name == right


@pytest.mark.parametrize(
    ("name", "family", "code", "suggested"),
    [
        ("Hyporthodus nivaetus", None, "species_unknown", ["Hyporthodus niveatus"]),
        ("Hiporthodus niveatus", None, "taxon_unknown", ["Hyporthodus niveatus"]),
        ("Epinephelus niveatus", "Serranidae", "species_unknown", ["Hyporthodus niveatus"]),
        ("Chelon auratus", None, "species_unknown", ["Liza aurata"]),
        ("Epinephelus auratus", None, "species_unknown", []),
        ("Myzopsetta ferruginea", None, "taxon_unknown", ["Limanda ferruginea"]),
        ("Myzopsetta ferruginea", "Pleuronectidae", "taxon_unknown", ["Limanda ferruginea"]),
        ("Epinefelus sp.", "Serranidae", "taxon_unknown", ["Epinephelus"]),
        ("A b", "Serranidea", "family_unknown", ["Serranidae"]),
        (
            "Clupea harengus pallasii",
            None,
            "species_ambiguous",
            ["Clupea pallasii pallasii", "Clupea harengus"],
        ),
    ],
)
def test_any_other_name_stops_with_suggestions(name, family, code, suggested):
    with pytest.raises(InputError) as refusal:
        match_name(name, family, TAXA)
    (problem,) = refusal.value.problems
    assert (problem.code, re.findall("'(.*?)'", problem.fields["near"])) == (code, suggested)
