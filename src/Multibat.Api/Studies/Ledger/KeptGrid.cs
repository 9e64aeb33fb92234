using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// A folder that was begun with its grid chosen from the geometry alone keeps that rule, even if its case does not
/// state the cells' size.
/// </summary>
internal static class KeptGrid
{
    /// <summary>The key that selects that rule.</summary>
    public static readonly Entry FromGeometry = new(SchemeKeys.GridFromKey, SchemeKeys.Geometry, "the folder", 0);

    /// <summary>Whether a case that would choose its grid from the physics must not do so in a folder.</summary>
    public static bool Overrides(Ledger ledger, Plan plan) =>
        plan.LeavesGridToPhysics
        && ledger.Generations[0].Document is var first
        && !first.Has("sweep." + SchemeKeys.GridFromKey)
        && (first.Find(SchemeKeys.GridFromKey) is not { } rule || IsFromGeometry(rule));

    /// <summary>The same for a folder that may not exist yet.</summary>
    public static bool Overrides(string root, Plan plan) =>
        Storage.StudyFolder.ReadLedger(root) is { } stored
        && Ledger.Parse(stored, root, plan) is { } ledger
        && Overrides(ledger, plan);

    /// <summary>
    /// Whether an entry selects the grid from the geometry. A resolved case without the key means the same.
    /// </summary>
    public static bool IsFromGeometry(Entry entry) =>
        Text.Words.Same(entry.Key, SchemeKeys.GridFromKey)
        && entry.Value is string rule
        && Text.Words.Same(rule.Trim(), SchemeKeys.Geometry);

    public static Diagnostic Note(string root) =>
        Codes.defaultsKept.Say(
            $"{root} was begun on a grid from the geometry alone, and keeps it. "
                + "A new folder gets one from the materials and the protocol too."
        );
}
