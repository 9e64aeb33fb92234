using System.Collections.Concurrent;

namespace Multibat.Api.Cases;

/// <summary>
/// One default grid for all values of a case's ranges. A reduced model has one grid, and a search needs results that do
/// not jump, so both take the finest that a corner of the ranges would choose.
/// </summary>
/// <param name="inputs">The case's files.</param>
/// <param name="searched">The ranges of its [fit] and [optimize].</param>
internal sealed class SharedGrid(Inputs inputs, IReadOnlyList<Core.Range> searched)
{
    private readonly ConcurrentDictionary<string, GridSizes?> known = new();

    /// <summary>Null if a run has no ranges, or if none of their corners can be read.</summary>
    public GridSizes? Of(Document run, IEnumerable<Core.Range> reduced)
    {
        List<Core.Range> ranges =
        [
            .. searched
                .Concat(reduced)
                .GroupBy(range => range.Name, StringComparer.OrdinalIgnoreCase)
                .Select(same => new Core.Range(same.Key, same.Min(own => own.Low), same.Max(own => own.High))),
        ];
        if (ranges.Count == 0)
        {
            return null;
        }

        Document Corner(Func<int, bool> isHigh) =>
            ranges
                .Index()
                .Aggregate(run, (so, own) =>
                    so.With(own.Item.Name, isHigh(own.Index) ? own.Item.High : own.Item.Low, "the ranges")
                );

        // The corners with all ranges at the same end, or all but one. With up to three ranges, those are all corners.
        IEnumerable<Document> Corners() =>
            from turned in Enumerable.Range(-1, ranges.Count == 1 ? 1 : ranges.Count + 1)
            from high in new[] { false, true }
            select Corner(index => high != (index == turned));
        return known.GetOrAdd(Identity(Corner(_ => false)), _ =>
            Corners().Select(OwnGrid).OfType<GridSizes>().ToList() is { Count: > 0 } grids
                ? grids.Aggregate(GridSizesModule.finest)
                : null
        );
    }

    private static string Identity(Document document) =>
        string.Join(
            '\n',
            document.Entries.Select(entry => $"{entry.Key}={TomlText.Value(entry.Value)}").Order(StringComparer.Ordinal)
        );

    private GridSizes? OwnGrid(Document corner)
    {
        try
        {
            return Setup.Read(new Reader(corner, inputs)).ChosenGrid;
        }
        catch (InputException)
        {
            // The check of the ranges reports it.
            return null;
        }
    }
}
