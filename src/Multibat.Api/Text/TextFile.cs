using System.Text;

namespace Multibat.Api.Text;

/// <summary>Reads text as editors and spreadsheets save it.</summary>
internal static class TextFile
{
    /// <summary>The largest text file that is read.</summary>
    public const int MaxMegabytes = 64;

    /// <summary>The first bytes of a file, whose zeros show whether it is UTF-16.</summary>
    private const int SampledBytes = 400;

    /// <summary>Opens a file that the user named, or says why it cannot be.</summary>
    public static FileStream Open(string path)
    {
        try
        {
            return new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            var cause =
                Directory.Exists(path) ? "it is a folder"
                : File.Exists(path) ? error.Message.TrimEnd('.')
                : "there is no such file";
            throw new InputException(
                $"{path} cannot be read: {cause}. Check the path; in a case it is relative to the case file."
            );
        }
    }

    /// <summary>The file's text, with "\n" ending each line and plain spaces.</summary>
    public static string Read(string path) => PlainSpaces(ReadWithSpaces(path));

    /// <summary>The text with its non-breaking spaces as plain ones.</summary>
    public static string PlainSpaces(string text) => text.Replace('\u00A0', ' ').Replace('\u202F', ' ');

    /// <summary>
    /// The file's text with its non-breaking spaces kept, as they may be part of a path that it names.
    /// </summary>
    public static string ReadWithSpaces(string path)
    {
        using var stream = Open(path);
        using var bytes = new MemoryStream();
        var buffer = new byte[1 << 16];
        int count;
        while ((count = stream.Read(buffer)) > 0)
        {
            bytes.Write(buffer, 0, count);
            if (bytes.Length > MaxMegabytes << 20)
            {
                throw new InputException(
                    $"{path} is larger than the limit of {MaxMegabytes} MB for a text file. Check the path, "
                        + "or thin the data out."
                );
            }
        }

        var text = Decode(bytes.ToArray());
        return text.Contains('\0')
            ? throw new InputException($"{path} is not a text file. Save it as text; from a spreadsheet, as CSV.")
            : text;
    }

    /// <summary>
    /// A byte-order mark decides, then the zero bytes of UTF-16. What is not UTF-8 is taken as Windows-1252.
    /// </summary>
    public static string Decode(byte[] bytes)
    {
        int Zeros(int first) =>
            bytes.Take(SampledBytes).Where((value, index) => value == 0 && index % 2 == first).Count();
        var pairs = Math.Min(bytes.Length, SampledBytes) / 2;
        var assumed =
            2 * Zeros(1) > pairs ? new UnicodeEncoding(bigEndian: false, byteOrderMark: false)
            : 2 * Zeros(0) > pairs ? Encoding.BigEndianUnicode
            : System.Text.Unicode.Utf8.IsValid(bytes) ? Encoding.UTF8
            : CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
        using var reader = new StreamReader(new MemoryStream(bytes), assumed, detectEncodingFromByteOrderMarks: true);
        return reader.ReadToEnd().Replace("\r\n", "\n").Replace('\r', '\n').Replace("\uFEFF", "").TrimEnd('\u001A');
    }
}
