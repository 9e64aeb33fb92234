namespace Multibat.Api.Storage;

/// <summary>
/// A result folder while it is being written. Runs are stored in batches. A batch's rows under state/ are written last,
/// and only they commit it, so a process that dies at any moment leaves nothing half done.
/// </summary>
internal sealed class StudyFolder : IDisposable
{
    /// <summary>The pause between two tries at a lock that another process holds.</summary>
    private const int LockPollMilliseconds = 200;

    /// <summary>The folders that hold one file for each batch.</summary>
    public static readonly string[] Parts = ["timeseries", "profiles", "deposits"];

    public const string LedgerName = "state/study.json";

    private readonly FileStream guard;

    /// <summary>Takes the folder for a case: alone, or together with the other tasks of a cluster job.</summary>
    /// <param name="path">The folder.</param>
    /// <param name="ledger">The ledger as it was read before, and as it is to be.</param>
    /// <param name="resolvedCase">The text of case.toml.</param>
    /// <param name="shared">Whether this is a task of a cluster job, which changes neither.</param>
    public StudyFolder(string path, (string? Before, string After) ledger, string resolvedCase, bool shared)
    {
        Root = Path.GetFullPath(path);
        AtomicFile.Check(At("case.toml"));
        var busy = $"Another process is writing to {Root}. Wait for it to end, or choose another folder.";
        guard = TryLock("folder", shared) ?? throw new InputException(busy);
        try
        {
            if (ReadLedger(Root) != ledger.Before)
            {
                throw new InputException(busy);
            }

            if (!shared && ledger.After != ledger.Before)
            {
                AtomicFile.WriteText(At(LedgerName), ledger.After);
            }

            if (!shared && !(File.Exists(At("case.toml")) && File.ReadAllText(At("case.toml")) == resolvedCase))
            {
                AtomicFile.WriteText(At("case.toml"), resolvedCase);
            }

            if (!shared)
            {
                DeleteUnfinishedFiles();
            }
        }
        catch
        {
            guard.Dispose();
            throw;
        }
    }

    public string Root { get; }

    /// <summary>
    /// The text of a folder's ledger; null if it is new. It refuses one that holds any other results.
    /// </summary>
    public static string? ReadLedger(string root)
    {
        var path = Path.Combine(root, LedgerName);
        string[] names =
        [
            .. Parts,
            "case.toml",
            "runs.parquet",
            "snapshots.parquet",
            "report.html",
            "fields",
            "structures",
            "models",
        ];
        return File.Exists(path) ? File.ReadAllText(path)
            : !File.Exists(root) && !names.Any(name => Path.Exists(Path.Combine(root, name))) ? null
            : throw new InputException(
                $"{root} holds files that results would overwrite, and they are not this case's results. "
                    + "Choose another folder."
            );
    }

    public string At(string relative) => Path.Combine(Root, relative);

    /// <summary>A lock that the system releases when its process ends; null if another holds it.</summary>
    public FileStream? TryLock(string name, bool shared = false)
    {
        var path = At($"state/{name}.lock");
        Directory.CreateDirectory(At("state"));
        try
        {
            return new FileStream(
                path,
                FileMode.OpenOrCreate,
                shared ? FileAccess.Read : FileAccess.ReadWrite,
                shared ? FileShare.Read : FileShare.None
            );
        }
        catch (IOException) when (File.Exists(path))
        {
            return null;
        }
    }

    /// <summary>Waits for a lock, which keeps two tasks from doing the same work.</summary>
    public FileStream Lock(string name, CancellationToken cancellation)
    {
        while (true)
        {
            if (TryLock(name) is { } held)
            {
                return held;
            }

            cancellation.WaitHandle.WaitOne(LockPollMilliseconds);
            cancellation.ThrowIfCancellationRequested();
        }
    }

    public static string CheckpointName(int run) => $"state/checkpoint-{run:D6}.npz";

    public void Delete(string relative)
    {
        if (Directory.Exists(At(relative)))
        {
            AtomicFile.Insist(At(relative), () => Directory.Delete(At(relative), recursive: true));
        }
        else if (File.Exists(At(relative)))
        {
            AtomicFile.Insist(At(relative), () => File.Delete(At(relative)));
        }
    }

    public void Dispose() => guard.Dispose();

    /// <summary>Deletes the temporary files that a killed process left behind.</summary>
    private void DeleteUnfinishedFiles()
    {
        var everywhere = new EnumerationOptions
        {
            RecurseSubdirectories = true,
            AttributesToSkip = FileAttributes.ReparsePoint,
        };
        foreach (var file in Directory.GetFiles(Root, "*" + AtomicFile.Unfinished, everywhere))
        {
            File.Delete(file);
        }
    }
}
