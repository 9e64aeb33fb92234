using System.Collections;
using System.Collections.Immutable;
using System.Globalization;
using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>
/// An immutable case: an electrode, its cell and materials, a protocol, and perhaps a sweep and a reduction.
/// docs/cases.md lists the keys.
/// </summary>
public sealed partial class Case
{
    private readonly Document document;
    private readonly string folder;
    private readonly ImmutableDictionary<string, object> attachments;
    private readonly Lazy<Plan> plan;

    private Case(Document document, string folder, ImmutableDictionary<string, object>? attachments = null)
    {
        this.document = document;
        this.folder = folder;
        this.attachments = attachments ?? [];
        plan = new(() => new Plan(document, folder, attachments));
    }

    /// <summary>The names of the examples that <see cref="Example"/> knows.</summary>
    public static IReadOnlyList<string> Examples => Embedded.Names("examples");

    /// <summary>The number of runs.</summary>
    public int RunCount => Plan.Sweep.Count;

    /// <summary>What reading the case had to say, such as the fate of each value of a BPX file.</summary>
    public IReadOnlyList<string> Notes => [.. Plan.First.Reader.Notes.Select(note => note.Text)];

    /// <summary>Whether it probably runs on cut cells, as far as that shows before it is checked.</summary>
    internal bool SuggestsCutCells => document.Has(Reader.EditionKey) || document.Has(Parameters.CellSizeKey);

    internal Plan Plan => plan.Value;

    /// <summary>Reads a case file. Its keys and values are checked when it is first used.</summary>
    /// <exception cref="InputException">The file cannot be read, or is not TOML.</exception>
    public static Case Load(string path) =>
        new(Document.Parse(TextFile.ReadWithSpaces(path), path), Path.GetDirectoryName(Path.GetFullPath(path))!);

    /// <summary>Reads a case from text. Its paths are relative to the folder, by default the current one.</summary>
    public static Case Parse(string toml, string? folder = null) =>
        new(Document.Parse(toml.ReplaceLineEndings("\n"), "case"), Path.GetFullPath(folder ?? "."));

    /// <summary>The commented text of an example case.</summary>
    public static string Example(string name) =>
        Embedded.Read("examples/" + name.ToLowerInvariant())
        ?? throw new InputException($"There is no example \"{name}\". Choose one of {string.Join(", ", Examples)}.");

    /// <summary>
    /// The case with one key changed, to a number, a boolean, a text, or a list or dictionary of these. A key that
    /// was swept is swept no longer.
    /// </summary>
    public Case With(string key, object value) => Changed(key, Plain(key, value), $"With(\"{key}\")");

    /// <summary>
    /// The case with one key changed as by <c>--set</c>: "cell.temperature_K=283" or "electrode.size={x=20,y=20,z=30}".
    /// </summary>
    public Case Set(string assignment) =>
        assignment.Split('=', 2, StringSplitOptions.TrimEntries) is [{ Length: > 0 } key, var text]
            ? Changed(key.Replace("\"", "").Replace("'", ""), Document.ParseValue(text), "--set")
            : throw new InputException(
                $"--set needs KEY=VALUE, as in cell.temperature_K=283, but got \"{assignment}\"."
            );

    /// <summary>The case with another protocol.</summary>
    public Case WithProtocol(params IEnumerable<Instruction> steps) =>
        With("protocol.steps", steps.Select(step => step.Written));

    /// <summary>The case as TOML, with every default filled in.</summary>
    /// <exception cref="InputException">A key or a value is wrong.</exception>
    public string ToToml() => Plan.Text;

    /// <summary>A case from its tables, as a parser would give them.</summary>
    internal static Case FromTables(IReadOnlyDictionary<string, object> tables, string folder) =>
        new(
            tables.Aggregate(Document.Empty, (built, pair) => built.With(pair.Key, pair.Value, "the case")),
            Path.GetFullPath(folder)
        );

    /// <summary>The case with the values of its first run, and no sweep.</summary>
    internal Case FirstRun() => new(Plan.FirstDocument, folder, attachments);

    private static object Plain(string key, object? value) =>
        value switch
        {
            string or bool => value,
            IDictionary table => table
                .Keys.Cast<object>()
                .ToDictionary(name => $"{name}", name => Plain(key, table[name])),
            IEnumerable items => items.Cast<object>().Select(item => Plain(key, item)).ToArray(),
            IConvertible number and not (char or DateTime or Enum) => number.ToDouble(CultureInfo.InvariantCulture),
            _ => throw new InputException(
                $"{key} cannot be set to {value ?? "null"}. Give a number, a boolean, a text, "
                    + "or a list or dictionary of these.",
                key
            ),
        };

    private Case Changed(string key, object value, string origin) =>
        new(document.Without("sweep." + key).With(key, value, origin), folder, attachments);
}
