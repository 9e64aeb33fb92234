using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>Continues work from a checkpoint. One that cannot be used only costs time: the work starts anew.</summary>
internal static class Resumption
{
    /// <summary>
    /// <paramref name="work"/> raises <see cref="FormatException"/>, before it does anything, if the checkpoint does
    /// not fit.
    /// </summary>
    public static T From<T>(string path, string name, Settings settings, Func<Archive?, T> work)
    {
        if (!File.Exists(path))
        {
            return work(null);
        }

        try
        {
            return work(Read(path));
        }
        catch (FormatException)
        {
            settings.Tell(
                Codes.checkpointDiscarded.Say($"The checkpoint of {name} cannot be used, so that starts anew.")
            );
            return work(null);
        }
    }

    private static Archive Read(string path)
    {
        try
        {
            return ArchiveFile.Read(path, "checkpoint", archive => archive);
        }
        catch (InputException error)
        {
            throw new FormatException(error.Message);
        }
    }
}
