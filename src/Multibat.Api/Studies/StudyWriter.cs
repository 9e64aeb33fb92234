using System.Diagnostics;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// Writes what the solvers hand over. What a reader's hold on a file keeps out is put off, and the runs go on.
/// </summary>
internal sealed class StudyWriter(StudyFolder folder, Settings settings, CancellationToken cancellation)
{
    /// <summary>How long a held file is waited for once nothing else is left to do.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly List<Message> postponed = [];

    /// <summary>Does some writing, again and again while a file is held, and gives up only after a while.</summary>
    public void Persist(Action write)
    {
        for (var (clock, told) = (Stopwatch.StartNew(), false); ; told = true)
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

    /// <summary>Gives the batch if the message is one, and it now counts.</summary>
    public IEnumerable<BatchReady> Store(Message message)
    {
        try
        {
            Write(message);
            return message is BatchReady batch ? [batch] : [];
        }
        catch (HeldFileException)
        {
            // A later checkpoint, or the run's end, makes up for a checkpoint.
            postponed.AddRange(message is CheckpointReady ? [] : [message]);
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
                var (files, ended) = (
                    new BatchFiles(folder, batch.FirstRun),
                    batch.Records.Select(record => record.Run).ToList()
                );
                files.WriteParts(batch.Records, batch.Runs.Column<int>("run_id").Except(ended).ToHashSet());
                files.Commit(batch.Runs, batch.Catalog, ended);
                break;
        }
    }
}
