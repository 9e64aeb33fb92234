using System.Text;

namespace Multibat.Api.Storage;

/// <summary>A file cannot be replaced for now.</summary>
internal sealed class HeldFileException(string path, Exception cause)
    : IOException(
        $"{path} could not be replaced: {cause.Message.TrimEnd('.')}. Close the program that holds it, "
            + "and repeat the command. What was stored before is intact.",
        cause
    );

/// <summary>Writes files that appear whole or not at all.</summary>
internal static class AtomicFile
{
    /// <summary>The first pause before a refused change is tried again. Each further pause is twice as long.</summary>
    private const int FirstPauseMilliseconds = 5;

    /// <summary>The change is given up when the pause would reach this.</summary>
    private const int LongestPauseMilliseconds = 1000;

    /// <summary>The ending of a file that is still being written.</summary>
    public const string Unfinished = ".unfinished";

    /// <summary>Refuses a path that cannot be written, before any work is done for it.</summary>
    public static void Check(string path)
    {
        try
        {
            if (Directory.Exists(path) || Path.GetFileName(path).Length == 0)
            {
                throw new IOException("it is a folder");
            }

            var folder = Path.GetDirectoryName(Path.GetFullPath(path))!;
            while (!Path.Exists(folder))
            {
                folder = Path.GetDirectoryName(folder) ?? throw new IOException("its drive does not exist");
            }

            File.Create(Path.Combine(folder, Scratch(path)), 1, FileOptions.DeleteOnClose).Dispose();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"{path} cannot be written: {error.Message.TrimEnd('.')}. Choose another path.");
        }
    }

    public static void WriteText(string path, string text) =>
        Write(path, stream => stream.Write(Encoding.UTF8.GetBytes(text)));

    /// <exception cref="IOException">With the cause and the remedy. The file is then as it was.</exception>
    public static void Write(string path, Action<Stream> write)
    {
        var folder = Path.GetDirectoryName(Path.GetFullPath(path))!;
        var scratch = Path.Combine(folder, Scratch(path));
        try
        {
            Directory.CreateDirectory(folder);
            using (
                var stream = new FileStream(scratch, FileMode.CreateNew, FileAccess.ReadWrite, FileShare.None, 1 << 16)
            )
            {
                write(stream);
                stream.Flush(flushToDisk: true);
            }

            Insist(path, () => File.Move(scratch, path, overwrite: true));
        }
        catch (Exception error)
            when (error is not HeldFileException
                && error
                    is IOException
                        or UnauthorizedAccessException
                        or ArgumentOutOfRangeException { ParamName: "value" }
            )
        {
            // A limit on file size comes as an argument error.
            var full = error is ArgumentException || IsDiskFull(error);
            var cause = full
                ? "the disk is full, or a quota is reached. Free some space"
                : error.Message.TrimEnd('.') + ". Mend that";
            throw new IOException(
                $"{path} could not be written: {cause} and repeat the command. What was stored before is intact.",
                error
            );
        }
        finally
        {
            if (File.Exists(scratch))
            {
                File.Delete(scratch);
            }
        }
    }

    /// <summary>
    /// Replaces or deletes a file. Windows refuses that while a reader holds it, so it is tried for about a second.
    /// </summary>
    /// <exception cref="HeldFileException">It was refused each time.</exception>
    public static void Insist(string path, Action change)
    {
        for (var milliseconds = FirstPauseMilliseconds; ; milliseconds *= 2)
        {
            try
            {
                change();
                return;
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException && !IsDiskFull(error))
            {
                if (milliseconds >= LongestPauseMilliseconds)
                {
                    throw new HeldFileException(path, error);
                }

                Thread.Sleep(milliseconds);
            }
        }
    }

    /// <summary>ENOSPC and EDQUOT on Linux and macOS, and ERROR_DISK_FULL on Windows.</summary>
    private static bool IsDiskFull(Exception error) => (error.HResult & 0xFFFF) is 28 or 122 or 69 or 112;

    private static string Scratch(string path) => $".{Path.GetFileName(path)}.{Guid.NewGuid():N}{Unfinished}";
}
