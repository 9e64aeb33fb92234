using System.Globalization;

namespace Multibat.Api.Storage;

/// <summary>The version of the stored tables and archives. Every later release reads every earlier version.</summary>
internal static class Format
{
    public const string Key = "multibat.format_version";

    public const int Version = 1;

    public static string Text => Version.ToString(CultureInfo.InvariantCulture);

    /// <summary>Refuses a file that is not ours, or that a later release wrote.</summary>
    public static void Require(string? stated, string path, int newest = Version)
    {
        if (!int.TryParse(stated, CultureInfo.InvariantCulture, out var version) || version < 1)
        {
            throw new InputException($"{path} was not written by Multibat: it has no format version. Check the path.");
        }

        if (version > newest)
        {
            throw new InputException(
                $"{path} has format version {version}, and this Multibat reads up to version {newest}. Update Multibat."
            );
        }
    }
}
