"""Cuts a cipher's circuit into its key schedule and its rounds, as the peer runs only the rounds."""

from case import Failure

# The input wires, the output wire and the kind.
Gate = tuple[list[int], int, str]


def written(inputs: list[list[int]], gates: list[Gate], outputs: list[int]) -> str:
    wires = [wire for group in inputs for wire in group] + [made for _, made, _ in gates]
    number = {wire: i for i, wire in enumerate(wires)}
    steps = [([number[wire] for wire in read], number[made], kind) for read, made, kind in gates]
    steps += [([number[wire]], i, "EQW") for i, wire in enumerate(outputs, len(wires))]
    lines: list[list[int | str]] = [
        [len(steps), len(wires) + len(outputs)],
        [len(inputs), *map(len, inputs)],
        [1, len(outputs)],
    ]
    for read, made, kind in steps:
        lines.append([len(read), 1, *read, made, kind])
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def split_cipher(text: str) -> dict[str, str]:
    lines = [line.split() for line in text.splitlines() if line.strip()]
    if lines[1:3] != [["2", "128", "128"], ["1", "128"]]:
        raise Failure("the circuit is not Bristol Fashion's aes_128.txt")
    key, block, end = list(range(128)), list(range(128, 256)), int(lines[0][1])
    from_key = set(key)
    schedule: list[Gate] = []
    rounds: list[Gate] = []
    for _, _, *wires, kind in lines[3:]:
        *read, made = map(int, wires)
        if from_key.issuperset(read):
            from_key.add(made)
        (schedule if made in from_key else rounds).append((read, made, kind))
    round_keys = sorted({wire for read, _, _ in rounds for wire in read} & from_key)
    return {
        "schedule.txt": written([key], schedule, round_keys),
        "rounds.txt": written([round_keys, block], rounds, list(range(end - 128, end))),
    }
