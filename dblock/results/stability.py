def stability_facts(details, k):
    return {}
