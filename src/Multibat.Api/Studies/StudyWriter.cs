using System.Diagnostics;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// Writes what the solvers hand over. If another program holds a file open, that write is postponed, and the runs go
/// on.
/// </summary>
internal sealed class StudyWriter(StudyFolder folder, Settings settings, CancellationToken cancellation)
{
    /// <summary>How long a held file is waited for once nothing else is left to do.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly List<Message> postponed = [];

    /// <summary>Does some writing, again and again while a file is held, and gives up only after a while.</summary>
    public void Persist(Action write)
    {
        var clock = Stopwatch.StartNew();
        for (var told = false; ; told = true)
        {
            try
            {
                write();
                return;
            }
            catch (HeldFileException error) when (clock.Elapsed < Patience && !cancellation.IsCancellationRequested)
            {
                if (!told)
                {
                    settings.Tell(
                        Codes.fileHeld.Say(
                            $"Waiting for a file that another program holds: {error.InnerException!.Message}"
                        )
                    );
                }
            }
        }
    }

    /// <summary>Writes a message. If it is a batch and has been committed, it is returned.</summary>
    public IEnumerable<BatchReady> Store(Message message)
    {
        try
        {
            Write(message);
            return message is BatchReady batch ? [batch] : [];
        }
        catch (HeldFileException)
        {
            // A checkpoint is dropped, as a later one or the run's end makes up for it.
            if (message is not CheckpointReady)
            {
                postponed.Add(message);
            }

            return [];
        }
    }

    /// <summary>Writes what was put off, and gives its batches.</summary>
    public IEnumerable<BatchReady> Finish()
    {
        postponed.ForEach(message => Persist(() => Write(message)));
        return postponed.OfType<BatchReady>();
    }

    private void Write(Message message)
    {
        switch (message)
        {
            case FieldsReady fields:
                Tables.Fields(fields.Snapshot).Write(folder.At(fields.Path));
                break;
            case SegmentReady segment:
                BatchFiles.WriteSegment(folder, segment.Name, segment.Tables);
                break;
            case CheckpointReady saved:
                ArchiveFile.Write(folder.At(StudyFolder.CheckpointName(saved.Run)), saved.Checkpoint);
                if (saved.Shown is not null)
                {
                    new BatchFiles(folder, saved.Run).WriteParts([saved.Shown], new HashSet<int>());
                }

                break;
            case BatchReady batch:
                var files = new BatchFiles(folder, batch.FirstRun);
                var ended = batch.Records.Select(record => record.Run).ToList();
                files.WriteParts(batch.Records, batch.Runs.Column<int>("run_id").Except(ended).ToHashSet());
                files.Commit(batch.Runs, batch.Catalog, ended);
                break;
        }
    }
}
