using System.Text;
using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api.Tests;

/// <summary>
/// Seeded mutations of good input. Each gives a value or an InputException; anything else fails the test.
/// </summary>
[Tagged(Tag.Long)]
public static class FuzzTests
{
    private static readonly string[] Pieces =
    [
        "\"",
        "'",
        "[",
        "]",
        "{",
        "}",
        "=",
        ",",
        ";",
        ".",
        "-",
        "\n",
        " ",
        "0",
        "1e999",
        "nan",
        "9999999999",
        "(",
        ")",
        "**",
        "µ",
        "\\",
        "#",
        "true",
        "[]",
        "x",
        "{current}",
        "\0",
    ];

    public static void Cases() =>
        Throw(
            1500,
            Small
                + Reducing
                + "[sweep]\n\"parameters.current\" = { from = 2, to = 9, "
                + "count = 2 }\n[materials.active]\nocv = { x = [0, 1], y = [1, 0] }",
            bytes => Case.Parse(TextFile.Decode(bytes)).ToToml()
        );

    public static void Expressions() =>
        Throw(4000, "0.6 + 0.5*exp(-305.5*x) - tanh((x - 1.05)/0.08)**2", bytes =>
            PropertyModule.parse(TextFile.Decode(bytes)) is var result && result.IsOk
                ? result.ResultValue.At(0.5)
                : throw new InputException(result.ErrorValue)
        );

    public static void Steps() =>
        Throw(4000, "Discharge at 2.5 mA/cm2 for 1 hour or until 0.01 V", bytes =>
            Workflow.steps([TextFile.Decode(bytes)])
        );

    public static void Tables() =>
        Throw(3000, "Title\nx [%];\"U [V]\"\n10;1,5\n50;0,25\n90;0,125\n", bytes =>
            CsvInputs.Table(new CsvTable("t", TextFile.Decode(bytes)), "t", "materials.active.ocv")
        );

    public static void Profiles() =>
        Throw(3000, "time [s],current [A]\n0,1.5\n10,-2\n20,0\n", bytes =>
            Cyclers.FollowedLog.Of(new("t", TextFile.Decode(bytes)), infersSigns: true)
        );

    public static void Labels() =>
        Throw(2000, "0-89, 120, -3.5", bytes => new Images.Labels(new() { Pore = TextFile.Decode(bytes) }));

    public static void Bpx()
    {
        using var scratch = new Scratch();
        Throw(800, BpxTests.Example, bytes =>
        {
            File.WriteAllBytes(scratch["cell.json"], bytes);
            return Case.Parse("materials.bpx = 'cell.json'", scratch.Root).ToToml();
        });
    }

    public static void ImagesAndModels()
    {
        using var scratch = new Scratch();
        var electrode = Lab.Generate(Case.Parse(Small));
        Lab.WriteImage(electrode, scratch["a.tif"]);
        Lab.WriteImage(electrode, scratch["a.npy"]);
        File.Copy(InRepository("tests/compatibility/version-1/models/000000.npz"), scratch["model"]);
        Array.ForEach(["a.vti", "a.vtk"], name => Lab.WriteImage(electrode, scratch[name]));
        string[] others =
        [
            "duct.mat",
            "duct.nrrd",
            "duct.zip",
            "volumetric.tif",
            "truncate.tif",
            "lzf.h5",
            "latest_maxshape.h5",
        ];
        Array.ForEach(others, name => File.Copy(Fault("files/" + name), scratch[name]));
        foreach (var name in others.Concat(["a.tif", "a.npy", "a.vti", "a.vtk", "model"]))
        {
            Throw(name == "model" ? 100 : 400, File.ReadAllBytes(scratch[name]), bytes =>
            {
                File.WriteAllBytes(scratch[name], bytes);
                return name == "model"
                    ? TrainedModel.Load(scratch[name])
                    : Lab.ReadImage(scratch[name], new() { Pore = "0", VoxelSizeUm = [1] });
            });
        }
    }

    private static void Throw(int count, string text, Func<byte[], object> parse) =>
        Throw(count, Encoding.UTF8.GetBytes(text), parse);

    private static void Throw(int count, byte[] good, Func<byte[], object> parse)
    {
        var (random, refused) = (new Random(good.Length), 0);
        parse(good);
        for (var trial = 0; trial < count; trial++)
        {
            var bytes = good.ToList();
            for (var edit = random.Next(3); edit >= 0 && bytes.Count > 0; edit--)
            {
                var at = random.Next(random.Next(2) == 0 ? bytes.Count : Math.Min(bytes.Count, 300));
                var piece = random.Next(3) switch
                {
                    0 => Encoding.UTF8.GetBytes(Pieces[random.Next(Pieces.Length)]),
                    1 => [(byte)random.Next(256)],
                    _ => [],
                };
                bytes.RemoveRange(at, Math.Min(bytes.Count - at, random.Next(2) == 0 ? piece.Length : random.Next(8)));
                bytes.InsertRange(at, piece);
            }

            try
            {
                parse([.. bytes]);
            }
            catch (InputException error)
            {
                Assert.True(error.Message.Length > 15, error.Message);
                refused++;
            }
            catch (Exception error)
            {
                Assert.Fail($"{Encoding.UTF8.GetString([.. bytes.Take(700)])}\n{error}");
            }
        }

        Assert.InRange(refused, count / 10, count);
    }
}
