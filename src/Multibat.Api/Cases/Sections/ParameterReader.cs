using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads the rows of the core's table of parameters from a case, and writes them into one.</summary>
internal static class ParameterReader
{
    /// <summary>
    /// Points with one x are averaged if they lie within this share of the table's range from their mean.
    /// </summary>
    private const double MostScatter = 0.01;

    /// <summary>The model with the case's value of a parameter. The model's own value is the default.</summary>
    public static CellModel Read(Reader reader, CellModel model, Parameter parameter)
    {
        var key = parameter.Key;
        var value = parameter.Get.Invoke(model) switch
        {
            _ when parameter.TakesCurve && HoldsCurve(reader, key) => Setting.NewCurve(
                ReadProperty(reader, key, PropertyModule.constant(0))
            ),
            Setting.Number number => Setting.NewNumber(reader.Number(key, number.Item)),
            Setting.Flag flag => Setting.NewFlag(reader.Flag(key, flag.Item)),
            Setting.Choice choice => Setting.NewChoice(reader.Choice(key, choice.Item1, choice.Item2), choice.Item2),
            var curve => Setting.NewCurve(ReadProperty(reader, key, ((Setting.Curve)curve).Item)),
        };
        return parameter.Set.Invoke(value).Invoke(model);
    }

    /// <summary>The same for some parameters. An optional one is read only if the case has it.</summary>
    public static CellModel Read(Reader reader, CellModel model, IEnumerable<Parameter> parameters) =>
        parameters
            .Where(parameter => !parameter.Optional || reader.Has(parameter.Key))
            .Aggregate(model, (known, parameter) => Read(reader, known, parameter));

    /// <summary>A property as a case holds it. A function is its label.</summary>
    public static object Written(Property property) =>
        property.Definition switch
        {
            _ when property.Constant is { } constant => constant.Value,
            Definition.Table table => new Dictionary<string, object> { ["x"] = table.x, ["y"] = table.y },
            _ => property.ToString(),
        };

    private static bool HoldsCurve(Reader reader, string key) =>
        reader.Gives($"{key}.x")
        || reader.Raw(key) switch
        {
            string text => Words.Number(reader.Fill(key, text)) is null,
            var other => other is Tuple<double[], double[]>,
        };

    /// <summary>A number, an expression, { x = [...], y = [...] }, or the path of a CSV file.</summary>
    private static Property ReadProperty(Reader reader, string key, Property fallback)
    {
        Property Checked(Microsoft.FSharp.Core.FSharpResult<Property, string> result) =>
            result.IsOk ? result.ResultValue : throw Reader.Error(key, result.ErrorValue);

        // A measurement may have logged one x several times.
        (double[], double[])? Merged(double[] x, double[] y)
        {
            var groups = x.Zip(y).GroupBy(point => point.First, point => point.Second).ToList();
            var change = groups
                .Select(group => group.Max(value => Math.Abs(value - group.Average())))
                .DefaultIfEmpty()
                .Max();
            if (
                x.Length != y.Length
                || change == 0
                || change > MostScatter * (y.Max() - y.Min())
                || PropertyModule.isLoop(x)
            )
            {
                return null;
            }

            reader.Note(
                Codes.tableReordered,
                $"{key} has points with the same x, which were averaged. "
                    + $"The largest change is {Words.Short(Words.Rounded(change, 3))}."
            );
            return ([.. groups.Select(group => group.Key)], [.. groups.Select(group => group.Average())]);
        }

        Property Table(double[] x, double[] y)
        {
            reader.Resolved.Remove(key);
            reader.Keep($"{key}.x", x.Cast<object>().ToArray());
            reader.Keep($"{key}.y", y.Cast<object>().ToArray());
            var table = Checked(
                Merged(x, y) is var (places, means) ? PropertyModule.table(places, means) : PropertyModule.table(x, y)
            );
            if (!x.SequenceEqual(x.Order()) && !x.SequenceEqual(x.OrderDescending()))
            {
                reader.Note(Codes.tableReordered, $"The points of {key} are out of order, and were sorted by x.");
            }

            return table;
        }

        var (x, y) = (reader.Numbers($"{key}.x"), reader.Numbers($"{key}.y"));
        var raw = reader.Raw(key);
        if (x is not null || y is not null)
        {
            return Table(x ?? [], y ?? []);
        }

        switch (raw)
        {
            case null:
                reader.Keep(key, Written(fallback));
                return fallback;
            case Tuple<double[], double[]> points:
                return Table(points.Item1, points.Item2);
            case string label when label.Contains("<function "):
                return reader.Inputs.Attached<Property>(key, label);
            case string name
                when Path.GetExtension(name.Trim()).ToLowerInvariant() is ".csv" or ".tsv" or ".txt" or ".dat":
                var path = reader.FilePath(key)!;
                var columns = reader.Inputs.Load(key, path, () => CsvInputs.Table(CsvTable.Read(path), path, key));
                return Table(columns.X, columns.Y);
            case string text:
                var filled = reader.Fill(key, text, bracketed: true);
                return filled == text
                    ? reader.Inputs.Load(key, text, () => Checked(PropertyModule.parse(text)))
                    : Checked(PropertyModule.parse(filled));
            default:
                return PropertyModule.constant(
                    raw is double
                        ? reader.AsNumber(key, raw)
                        : throw Reader.Error(
                            key,
                            "must be a number, an expression in x, { x = [...], y = [...] } or the path of a CSV file."
                        )
                );
        }
    }
}
