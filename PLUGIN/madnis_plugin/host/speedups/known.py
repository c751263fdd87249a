"""The code of MG5 that each speed-up was checked against. `tools/output_digests.py` writes this."""

DIGESTS = {
    "plain_dictionaries": ["73e6c5803957de31"],
    "quick_look_ups": ["33f519789d4f3f76", "db37cb090cc1285d"],
    "quick_process_comparison": ["322085b6d35587f8"],
    "short_representations": ["6b2635ce89fdccc3", "9f8eda67b05e7a58"],
    "unsearched_vertices": ["58016a48e63e9732"],
    "shared_tags": ["61155e52db7b58bf"],
    "pruned_recursion": ["0abd73da72bd8c2d"],
    "distinct_final_states": ["47f3d3240427ea94", "81b5e3e8d0923d4d"],
    "hashed_trimming": ["0dc088dd804c03c4"],
    "shared_renumbering": ["db67593fa530456d"],
    "shared_model": ["572ade74049b0f57"],
    "remembered_splittings": ["1480ced68c16f62d"],
    "unbuilt_diagrams": ["3082147fb33b7ede"],
    "sparse_colour_sums": ["e00088b1d14b4c42"],
    "remembered_lines": ["59696d7df931d28e", "c448d67dfc96025c"],
    "whole_drawings": ["1c08f50c9d351ee4"],
    "one_aloha_parser": ["21cb5b34e8c7e9b2"],
    "several_cores": ["755e42871457a0bc", "d3feccd14b810b26"],
}
