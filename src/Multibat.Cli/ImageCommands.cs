using System.CommandLine;
using Multibat.Api;
using Multibat.Api.Text;
using Multibat.Core;

namespace Multibat.Cli;

/// <summary>The commands that take an image.</summary>
internal static class ImageCommands
{
    private static readonly Argument<string> Image = new("IMAGE")
    {
        Description = $"Either {Api.Images.VolumeFile.Formats}.",
    };
    private static readonly Option<string> Pore = new("--pore")
    {
        Description = "The values of pores: 0, 0,2 or 0-89.",
        HelpName = "VALUES",
        Required = true,
    };
    private static readonly Option<string> Binder = new("--binder")
    {
        Description = "The values of solid that is not active.",
        HelpName = "VALUES",
    };
    private static readonly Option<string> VoxelSize = new("--voxel-size-um")
    {
        Description = "A voxel's side, or its three sides X,Y,Z. By default the file's.",
        HelpName = "H",
    };
    private static readonly Option<string> Crop = new("--crop")
    {
        Description = "The part to keep; ends are not included.",
        HelpName = "x=0:100,z=20:80",
    };
    private static readonly Option<int> Downsample = new("--downsample")
    {
        Description = "Merges N voxels along each axis.",
        HelpName = "N",
        DefaultValueFactory = _ => 1,
    };
    private static readonly Option<string> Axis = new("--through-axis")
    {
        Description = "The axis from collector to separator: x, y, z, -x, -y or -z.",
        HelpName = "AXIS",
        DefaultValueFactory = _ => "z",
    };
    private static readonly Option<string> Dataset = new("--dataset")
    {
        Description = "The array of a file that holds several.",
        HelpName = "NAME",
    };
    private static readonly Option<int?> Channel = new("--channel")
    {
        Description = "The channel or time frame to read, from 0.",
        HelpName = "N",
    };
    private static readonly Option<string> RawShape = new("--raw-shape")
    {
        Description = "The voxel counts of a raw file, x fastest.",
        HelpName = "X,Y,Z",
    };
    private static readonly Option<string> RawType = new("--raw-type")
    {
        Description = "Its values' type, such as uint8, float32 or >u2.",
        HelpName = "TYPE",
    };

    private static readonly Option<bool> Periodic = new("--periodic")
    {
        Description = "The image wraps around in x and y.",
    };

    public static IEnumerable<Command> All(CancellationToken interrupt) => [Analyze(interrupt), Calibrate(interrupt)];

    private static Command Reading(string name, string description) =>
        new(name, description)
        {
            Image,
            Pore,
            Binder,
            VoxelSize,
            Crop,
            Downsample,
            Axis,
            Dataset,
            Channel,
            RawShape,
            RawType,
            Periodic,
            Terminal.Threads,
        };

    private static Electrode Read(ParseResult arguments, Settings settings)
    {
        double[]? Numbers(Option<string> option) =>
            arguments
                .GetValue(option)
                ?.Split(',', 'x')
                .Select(part => Words.Number(part) ?? throw Malformed(option))
                .ToArray();
        InputException Malformed(Option<string> option) =>
            new($"{option.Name} is \"{arguments.GetValue(option)}\", but must have the form {option.HelpName}.");
        var crops = new Dictionary<string, (int, int)?>();
        foreach (var part in arguments.GetValue(Crop)?.Split(',') ?? [])
        {
            if (
                part.Split(['=', ':'], StringSplitOptions.TrimEntries)
                    is not [("x" or "y" or "z") and var axis, var from, var to]
                || !int.TryParse(from, out var first)
                || !int.TryParse(to, out var end)
                || !crops.TryAdd(axis, (first, end))
            )
            {
                throw Malformed(Crop);
            }
        }

        var options = new ImageOptions
        {
            Pore = arguments.GetValue(Pore),
            Binder = arguments.GetValue(Binder),
            VoxelSizeUm = Numbers(VoxelSize),
            CropX = crops.GetValueOrDefault("x"),
            CropY = crops.GetValueOrDefault("y"),
            CropZ = crops.GetValueOrDefault("z"),
            Downsample = arguments.GetValue(Downsample),
            ThroughAxis = arguments.GetRequiredValue(Axis),
            Dataset = arguments.GetValue(Dataset),
            Channel = arguments.GetValue(Channel),
            RawShape = Numbers(RawShape) switch
            {
                null => null,
                [var x, var y, var z] => new Shape((int)x, (int)y, (int)z),
                _ => throw Malformed(RawShape),
            },
            RawType = arguments.GetValue(RawType),
        };
        settings.Progress?.Report(new("Reading and measuring the image", 0));
        return ElectrodeModule.withPeriodicSides(
            arguments.GetValue(Periodic),
            Lab.ReadImage(arguments.GetRequiredValue(Image), options, settings)
        );
    }

    private static Command Analyze(CancellationToken interrupt)
    {
        var json = new Option<bool>("--json") { Description = "Prints all measures and distributions as JSON." };
        var positive = new Option<bool>("--positive")
        {
            Description = "Gives PyBaMM's names for a positive electrode.",
        };
        var report = new Option<string>("--report")
        {
            Description = "Also writes a page with a 3D view and charts.",
            HelpName = "HTML",
        };
        var command = Reading("analyze", "Characterises an image.");
        Array.ForEach<Option>([json, positive, report], command.Add);
        command.SetAction(arguments =>
        {
            var image = arguments.GetRequiredValue(Image);
            var page = arguments.GetValue(report);
            if (page is not null)
            {
                CaseCommands.RefuseOverwriting(page, image);
            }

            var found = Terminal.Watch(arguments, settings =>
                Lab.Analyze(Read(arguments, settings), settings, interrupt)
            );
            Console.WriteLine(
                arguments.GetValue(json)
                    ? found.ToJson(arguments.GetValue(positive))
                    : found.ToText(arguments.GetValue(positive))
            );
            if (page is not null)
            {
                found.WriteReport(page, Path.GetFileName(Path.TrimEndingDirectorySeparator(image)));
            }
        });
        return command;
    }

    private static Command Calibrate(CancellationToken interrupt)
    {
        var target = CaseCommands.Out("CASE", "The case file to write.");
        var kind = new Option<string>("--generator")
        {
            Description = "By default power-cell below a solid fraction of 0.55.",
        }.AcceptOnlyFromAmong("energy-cell", "power-cell");
        var command = Reading("calibrate", "Fits a generator to an image.");
        Array.ForEach<Option>([target, kind], command.Add);
        command.SetAction(arguments =>
        {
            var path = arguments.GetRequiredValue(target);
            CaseCommands.RefuseOverwriting(path, arguments.GetRequiredValue(Image));
            GeneratorKind? chosen = arguments.GetValue(kind) switch
            {
                null => null,
                "power-cell" => GeneratorKind.PowerCell,
                _ => GeneratorKind.EnergyCell,
            };
            var fit = Terminal.Watch(arguments, settings =>
                Lab.Calibrate(Read(arguments, settings), chosen, settings, interrupt)
            );
            fit.Save(path);
            Console.WriteLine($"{fit}\nWrote {path}.");
        });
        return command;
    }
}
