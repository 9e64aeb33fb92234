using System.Text.Json;
using System.Text.Json.Nodes;

namespace Multibat.Api.Storage;

/// <summary>
/// A result folder while it is being written. Runs are stored in batches. A batch's rows under state/ are written
/// last, and only they make it count, so a process that dies at any moment leaves nothing half done.
/// </summary>
internal sealed class StudyFolder : IDisposable
{
    /// <summary>The folders that hold one file for each batch.</summary>
    public static readonly string[] Parts = ["timeseries", "profiles", "deposits"];

    private readonly FileStream guard;

    /// <summary>Takes the folder for a case: alone, or together with the other tasks of a cluster job.</summary>
    public StudyFolder(string path, string identity, string resolvedCase, bool shared)
    {
        Root = Path.GetFullPath(path);
        Claimed(Root, identity);
        AtomicFile.Check(At("case.toml"));
        guard = TryLock("folder", shared) ?? throw new InputException($"Another process is writing to {Root}. Wait for it to end, or choose another folder.");
        try
        {
            if (!Claimed(Root, identity))
            {
                AtomicFile.WriteText(At("state/study.json"), new JsonObject { [Format.Key] = Format.Version, ["identity"] = identity }.ToJsonString());
            }

            if (!shared && !(File.Exists(At("case.toml")) && File.ReadAllText(At("case.toml")) == resolvedCase))
            {
                AtomicFile.WriteText(At("case.toml"), resolvedCase);
            }

            foreach (var scrap in shared ? [] : Directory.GetFiles(Root, "*" + AtomicFile.Unfinished, new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint }))
            {
                File.Delete(scrap);
            }
        }
        catch
        {
            guard.Dispose();
            throw;
        }
    }

    public string Root { get; }

    /// <summary>Whether a folder already belongs to the case. It refuses one that holds any other results.</summary>
    public static bool Claimed(string root, string identity)
    {
        var manifest = Path.Combine(root, "state", "study.json");
        if (File.Exists(root) || (!File.Exists(manifest) && Parts.Concat(["case.toml", "runs.parquet", "snapshots.parquet", "report.html", "fields", "structures", "models"]).Any(name => Path.Exists(Path.Combine(root, name)))))
        {
            throw new InputException($"{root} holds files that results would overwrite, and they are not this case's results. Choose another folder.");
        }

        if (!File.Exists(manifest))
        {
            return false;
        }

        JsonObject? stored;
        try
        {
            stored = JsonNode.Parse(File.ReadAllText(manifest)) as JsonObject;
        }
        catch (JsonException)
        {
            stored = null;
        }

        Format.Require(stored?[Format.Key]?.ToString(), manifest);
        return stored!["identity"]?.ToString() == identity ? true
            : throw new InputException($"{root} holds the results of another case, or of other input files or another reduced model; see its case.toml. Choose another folder, or delete this one.");
    }

    public static string PartName(int firstRun) => $"part-{firstRun:D6}.parquet";

    public string At(string relative) => Path.Combine(Root, relative);

    /// <summary>A lock that the system releases when its process ends; null if another holds it.</summary>
    public FileStream? TryLock(string name, bool shared = false)
    {
        var path = At($"state/{name}.lock");
        Directory.CreateDirectory(At("state"));
        try
        {
            return new FileStream(path, FileMode.OpenOrCreate, shared ? FileAccess.Read : FileAccess.ReadWrite, shared ? FileShare.Read : FileShare.None);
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

            cancellation.WaitHandle.WaitOne(200);
            cancellation.ThrowIfCancellationRequested();
        }
    }

    /// <summary>The rows and the catalog of a stored batch; null if it is not stored, or its time series is gone.</summary>
    public (Table Runs, Table Catalog)? Stored(int firstRun)
    {
        var name = PartName(firstRun);
        return File.Exists(At("state/runs/" + name)) && File.Exists(At("timeseries/" + name))
            ? (Table.Read(At("state/runs/" + name)), File.Exists(At("state/snapshots/" + name)) ? Table.Read(At("state/snapshots/" + name)) : Tables.EmptyCatalog)
            : null;
    }

    /// <summary>Writes a batch's tables, in the order of <see cref="Parts"/>. Only the time series is written when empty.</summary>
    public void WriteParts(int firstRun, IReadOnlyList<Table> tables)
    {
        Delete("state/runs/" + PartName(firstRun));
        foreach (var (folder, table) in Parts.Zip(tables))
        {
            WriteOrDelete($"{folder}/{PartName(firstRun)}", table, folder == Parts[0]);
        }
    }

    public void Commit(int firstRun, Table runs, Table catalog)
    {
        WriteOrDelete("state/snapshots/" + PartName(firstRun), catalog, always: false);
        runs.Write(At("state/runs/" + PartName(firstRun)));
        Delete(CheckpointName(firstRun));
    }

    public static string CheckpointName(int run) => $"state/checkpoint-{run:D6}.npz";

    public void Delete(string relative)
    {
        if (Directory.Exists(At(relative)))
        {
            Directory.Delete(At(relative), recursive: true);
        }
        else if (File.Exists(At(relative)))
        {
            File.Delete(At(relative));
        }
    }

    public void Dispose() => guard.Dispose();

    private void WriteOrDelete(string relative, Table table, bool always)
    {
        if (always || table.Rows > 0)
        {
            table.Write(At(relative));
        }
        else
        {
            Delete(relative);
        }
    }
}
