from playwright.sync_api import expect

HOSTILE = "<img src=x onerror=alert(1)>" + "W" * 80


def test_the_queue_advances_in_the_browser_and_leads_to_a_live_report(shell, serve, gated, browser):
    service, page = serve("--max-studies=1", workers=1), browser.page
    expect.set_options(timeout=90_000)
    browser.open(f"{service.address}/?token={service.read_token}")
    expect(page.locator("main")).to_contain_text("There is no study yet")
    first = gated.submit(service, 1, 2, name=HOSTILE)
    second = gated.submit(service, 3, changes={"model.command": f"sh solver.sh {{{{ x }}}} '{HOSTILE}'"})
    expect(page.locator(f"#study-{second} .status")).to_have_text("Queued")
    expect(page.locator("#busy")).to_have_text("1")
    gated.open(1)
    expect(page.locator(f"#study-{first} .finished")).to_have_text("1")
    for width in (1100, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.get_by_role("link", name=HOSTILE).click()
    expect(page.locator("#status")).to_have_text("Running.")
    gated.open()
    expect(page.locator("#status")).to_have_text("Complete.")
    page.go_back()
    expect(page.locator(f"#study-{second} .status")).to_have_text("Complete")
    assert (page.locator("img").count(), browser.problems) == (0, [])
    service.kill()
    expect(page.locator("#offline")).to_be_visible()
