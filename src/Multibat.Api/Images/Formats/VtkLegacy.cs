using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>
/// VTK's legacy format: keywords on lines of their own, each array after its line, as text or big-endian.
/// </summary>
internal static class VtkLegacy
{
    public static StoredArray Describe(ImageSource source)
    {
        var stream = source.Open();
        var (_, title, isText) = (
            Samples.Line(stream),
            Samples.Line(stream),
            Words.Same(Samples.Line(stream) ?? "", "ASCII")
        );
        var points = Array.Empty<long>();
        var space = Array.Empty<long>();
        var spacing = default(double[]);
        var arrays = new List<(string, long[], StoredArray)>();
        void Add(string name, string typeName, string parts)
        {
            var start = stream.Position;
            var count = (long)(Words.Number(parts) ?? 1);
            var type = SampleType.OfC(typeName == "vtkIdType" ? "int" : typeName, bigEndian: true)
                ?? throw source.Error(
                    $"holds {typeName} values in {name}, which cannot be read. Save the labels alone, as unsigned_char."
                );
            long[] sizes = count == 1 ? space : [.. space, count];
            Stream Values()
            {
                stream.Position = start;
                return stream;
            }

            arrays.Add(
                (
                    name,
                    space,
                    (isText ? Samples.Text(source, Values, sizes) : Samples.Binary(source, Values, sizes, type)) with
                    {
                        Axes = "ZYXC"[..sizes.Length],
                    }
                )
            );
            stream.Position += isText ? 0 : Math.Max(0, sizes.Aggregate((long)type.Bytes, (a, b) => a * b));
        }

        while (Samples.Line(stream) is { } line)
        {
            var words = line.Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);
            switch (words.FirstOrDefault()?.ToUpperInvariant(), words)
            {
                case ("DATASET", [_, var kind]) when !Words.Same(kind, "STRUCTURED_POINTS"):
                    throw source.Error($"is a {kind}, not an image. Resample it to image data, and save that.");
                case ("DIMENSIONS", [_, _, _, _]):
                    points = Samples.SizesIn(string.Join(' ', words[1..]));
                    break;
                case ("SPACING" or "ASPECT_RATIO", [_, _, _, _]):
                    spacing = Samples.NumbersIn(string.Join(' ', words[1..]));
                    break;
                case ("POINT_DATA" or "CELL_DATA", _):
                    space =
                    [
                        .. points.Select(count => Words.Same(words[0], "CELL_DATA") ? Math.Max(1, count - 1) : count),
                    ];
                    break;
                case ("SCALARS", [_, var name, var type, ..]):
                    Samples.Line(stream);
                    Add(name, type, words.ElementAtOrDefault(3) ?? "1");
                    break;
                case ("COLOR_SCALARS", [_, var name, var parts]):
                    Add(
                        name,
                        isText
                            ? throw source.Error(
                                "holds its values as colours from 0 to 1 in text, which loses the labels. "
                                    + "Save it as binary, or as .vti."
                            )
                            : "unsigned_char",
                        parts
                    );
                    break;
                case ("VECTORS" or "NORMALS", [_, var name, var type]):
                    Add(name, type, "3");
                    break;
                case (_, [var name, var parts, _, var type])
                    when space.Length > 0 && SampleType.OfC(type, true) is not null:
                    Add(name, type, parts);
                    break;
            }
        }

        return source.Choose(arrays) with
        {
            Spacing = spacing,
            Unit = title == Vtk.Title ? "µm" : null,
        };
    }
}
