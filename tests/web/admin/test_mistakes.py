"""The settings pages, where a slip or an accident could cost more than was meant."""

from meshcast.workspace.corrections.undo import undoable_imports
from meshcast.workspace.schema import SITES
from meshcast.workspace.secrets import stored_secrets


def test_damaged_settings_cost_no_secret(hosted, admin):
    form = {"action": "add", "type": "webhook", "url": "http://127.0.0.1:9/", "secret": "signed"}
    admin.post("/settings/channels", data=form | {"name": "first"})
    before = stored_secrets(hosted.folder)
    assert len(before) == 2
    (hosted.folder / "meshcast.toml").write_text("")
    assert admin.post("/settings/channels", data=form | {"name": "second"}).status_code == 422
    assert stored_secrets(hosted.folder) == before


def test_a_prep_item_of_every_site_is_removed_from_one_alone(hosted, admin):
    for site in "abc":
        admin.post("/settings/sites", data={"action": "add", "name": site})
    prep = {"item": "rice", "sales_per_unit": 20, "batch_size": 25, "minutes": 40}
    admin.post("/settings/sites", data=prep | {"action": "add_prep", "site": "*"})
    admin.post("/settings/sites", data=prep | {"action": "remove_prep", "site": "b"})
    assert [entry.sites for entry in hosted.workspace.settings.alerts.prep] == [("a", "c")]


def test_the_shops_are_saved_as_one_import_or_not_at_all(hosted, admin):
    admin.post("/settings/sites", data={"action": "add", "name": "a"})
    form = {"action": "save", "site": ["a", "b"], "0.sales_per_staff_hour": "50"}
    assert admin.post("/setup/shop", data=form | {"1.minimum_crew": "few"}).status_code == 422
    assert len(undoable_imports(hosted.workspace)) == 1
    admin.post("/setup/shop", data=form | {"1.minimum_crew": "2"}, follow_redirects=False)
    assert len(undoable_imports(hosted.workspace)) == 2
    sites = hosted.workspace.history.read(SITES).set_index("site")
    assert (sites.loc["a", "sales_per_staff_hour"], sites.loc["b", "minimum_crew"]) == (50, 2)


def test_the_used_link_takes_its_owner_back_to_the_set_up(unclaimed):
    link = f"/setup?claim={unclaimed.state.claim.code}"
    owner = unclaimed.client()
    owner.get(link)
    owner.post("/setup", data={"timezone": "Europe/Paris", "country": "FR"})
    assert owner.get(link).url.path == "/setup/data"
