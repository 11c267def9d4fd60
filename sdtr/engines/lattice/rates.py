"""The rates at which signals and neighbours move the cells of a tile, in vectorised loops."""

from sdtr.engines.elementary import exp2, log2
from sdtr.engines.jit import Array, inline, reduction, routine, unsigned
from sdtr.engines.lattice.rules import Responses
from sdtr.engines.lattice.tiles import AREA, DOWN, ROW, UP, Tiles, mirror_neighbours
from sdtr.model.expressions import HILL, INHIBITION, NEIGHBOURS, SIGNAL

_HUGE, _MOST_DOUBLINGS = 1e300, 1000.0
_KIND, _OF, _HALF, _STEEPNESS, _POWER = range(5)  # the columns of a factor


@inline
def _count_neighbours(tiles: Tiles, tile: int, state: int, first: int, counts: Array) -> None:
    around = tiles.around
    for site in range(ROW, AREA - ROW):
        around[site] = tiles.cells[tile, site]
    mirror_neighbours(tiles, tiles.cells, tile, around)
    before, left, right = around[first - ROW :], around[first - 1 :], around[first + 1 :]
    behind = around[first + ROW :]
    for i in range(counts.size):
        beside = int(left[i] == state) + int(right[i] == state)
        counts[i] = beside + int(before[i] == state) + int(behind[i] == state)
    for direction in range(DOWN, UP + 1 if tiles.is_tissue else DOWN):
        layer = tiles.cells[tiles.neighbours[tile, direction], first:]
        for i in range(counts.size):
            counts[i] += layer[i] == state


@routine
def raise_to(values: Array, power: float, bases: Array) -> None:
    if power == 2:
        for i in range(values.size):
            values[i] *= values[i]
    elif power == int(power):
        for i in range(values.size):
            bases[i] = values[i]
        for _ in range(int(power) - 1):
            for i in range(values.size):
                values[i] *= bases[i]
    else:
        for i in range(values.size):
            exponent = power * log2(values[i])
            raised = exp2(exponent if abs(exponent) < _MOST_DOUBLINGS else _MOST_DOUBLINGS)
            values[i] = raised if values[i] > 0 and exponent > -_MOST_DOUBLINGS else 0.0


@inline
def _saturated(value: float, is_inhibition: bool) -> float:
    value = value if value < _HUGE else _HUGE
    return (1.0 if is_inhibition else value) / (1 + value)


@routine
def fill_response(
    responses: Responses, tiles: Tiles, response: int, tile: int, first: int, stop: int
) -> None:
    """Put the product of a response's factors in tiles.response, and 0 for other states."""
    product, cells = tiles.response[first:stop], tiles.cells[tile, first:stop]
    values, spare = tiles.scratch[0, first:stop], tiles.scratch[1, first:stop]
    for i in range(product.size):
        product[i] = cells[i] == responses.sources[response]
    for factor in range(responses.first_factor[response], responses.first_factor[response + 1]):
        kind, of, half, steepness, power = responses.factors[factor]
        if kind == NEIGHBOURS:
            _count_neighbours(tiles, tile, int(of), first, values)
        else:
            signal, unit = tiles.signals[tiles.state.side, int(of), tile, first:stop], 1 / half
            for i in range(values.size):
                values[i] = signal[i] * unit
        if kind == HILL or kind == INHIBITION:  # noqa: SIM109  (Numba has no `in` for these)
            raise_to(values, steepness, spare)
            for i in range(values.size):
                values[i] = _saturated(values[i], kind == INHIBITION)
        if power != 1:
            raise_to(values, power, spare)
        for i in range(product.size):
            product[i] *= values[i]


@reduction
def _sum(values: Array) -> float:
    total = 0.0
    for site in range(ROW, AREA - ROW):
        total += values[site]
    return total


@reduction
def _sum_of_plain(cells: Array, source: int, signal: Array, factor: Array, unit: float) -> float:
    total, is_squared = 0.0, factor[_STEEPNESS] * factor[_POWER] == 2
    if factor[_KIND] == HILL:
        for site in range(ROW, AREA - ROW):
            value = signal[site] * unit * (signal[site] * unit if is_squared else 1.0)
            total += _saturated(value, False) * (cells[site] == source)
    else:
        for site in range(ROW, AREA - ROW):
            total += signal[site] * (signal[site] if is_squared else 1.0) * (cells[site] == source)
    return total


@inline
def is_plain(responses: Responses, response: int) -> bool:
    """Say whether a response is a signal, its square, or a Hill function of either. The sum of such
    a response needs only one pass."""
    first = responses.first_factor[response]
    factor, is_alone = responses.factors[first], responses.first_factor[response + 1] == first + 1
    is_signal = factor[_KIND] == SIGNAL or (factor[_KIND] == HILL and factor[_POWER] == 1)
    power = factor[_STEEPNESS] * factor[_POWER]
    return bool(is_alone and is_signal and (power == 1 or power == 2))


@inline
def total_response(
    responses: Responses, tiles: Tiles, response: int, tile: int, plain: bool
) -> float:
    """Return a response's sum over a tile. Unless it is plain, tiles.response then holds it."""
    source = responses.sources[unsigned(response)]
    if not tiles.has_held[tile] >> source & 1:
        return 0.0
    if not plain:
        fill_response(responses, tiles, response, tile, ROW, AREA - ROW)
        return _sum(tiles.response)
    factor = responses.factors[responses.first_factor[unsigned(response)]]
    signal = tiles.signals[tiles.state.side, unsigned(factor[_OF]), tile]
    return _sum_of_plain(tiles.cells[tile], source, signal, factor, 1 / factor[_HALF])
