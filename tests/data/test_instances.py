"""Layout, pairs and diodes: from every kind of file, and back."""

import numpy as np
import pytest
from support import SHARED, needs_shared

from mosverify.data.device import ReadOptions
from mosverify.data.readers import facts, filenames, load, mdm_writer, tidy
from mosverify.errors import InputError
from mosverify.files import publish
from mosverify.instance import Instance

LAYOUT = Instance(w=8e-6, l=1e-6, m=3, nf=4, ad=5e-13, as_=7e-13, pd=4e-6, ps=6e-6, sa=2.5e-6, sb=1e-6, nfin=2)
SWEEP = "vd,vg,id\n1,1,1e-5\n1,2,4e-5\n"


def read(folder, files, **options):
    publish(folder, files)
    return load.read([folder], ReadOptions(**options))


@pytest.mark.parametrize(
    "files",
    [
        {"t_w8u_l1u_m3_nf4_ad0p5um2_as0.7um2_pd4u_ps6um_sa2p5u_sb1000n_nfin2.csv": SWEEP},
        {
            "t.csv": "W=8u L=1u M=3 NF=4 AD=0.5 µm² AS=700f PD=4u PS=6 um SA=2.5u SB=1u nfin=2\n" + SWEEP,
        },
        {
            "t.csv": "vd,vg,id,w,l,m,nf,AD (µm²),as [um^2],pd (um),ps,sa,sb (nm),NFIN\n"
            + "".join(f"1,{vg},{vg}e-5,8u,1u,3,4,0.5,0.7,4,6e-6,2.5u,1000,2\n" for vg in (1, 2))
        },
        {
            "t.csv": SWEEP,
            "manifest.csv": "file,w,l,m,fingers,ad,as (m2),pd,ps,sa (um),sb,nfin\n"
            "t,8u,1u,3,4,0.5um2,7e-13,4u,6u,2.5,1u,2\n",
        },
    ],
)
def test_an_instance_comes_from_a_name_a_title_columns_or_a_manifest(tmp_path, files):
    (device,) = read(tmp_path, files).devices
    assert device.instance == LAYOUT


def test_layout_and_pair_survive_both_writers(tmp_path):
    manifest = "file,w,l,nf,as,sa,rfmode,param.dnoise,pair\nt,8u,1u,4,1p,2u,0,0.25,A\n"
    (device,) = read(tmp_path / "in", {"t.csv": SWEEP, "manifest.csv": manifest}).devices
    assert device.instance == Instance(w=8e-6, l=1e-6, nf=4, as_=1e-12, sa=2e-6, rfmode=0, dnoise=0.25)
    assert device.pair == "A"
    for name, files in {"csv": {"t.csv": tidy.to_csv([device])}, "mdm": mdm_writer.files(device, "lot")}.items():
        (again,) = read(tmp_path / name, files).devices
        assert facts.of(again) == facts.of(device)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("nf", "0", "line 2: nf, the number of fingers, is 0"),
        ("nf", "2.5", "a whole number"),
        ("ad", "-1p", "the drain area, is -1e-12"),
        ("ad", "0.5", "not a size in square metres.*0.5um2"),
        ("sa", "2.5", "not a size in metres.*2.5u"),
    ],
)
def test_a_value_that_no_transistor_has_is_refused(tmp_path, column, value, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {"t.csv": SWEEP, "manifest.csv": f"file,{column}\nt,{value}\n"})


def test_labels_that_only_resemble_a_layout_are_not_read():
    assert filenames.facts("nf3_m2_sa1") == {}
    assert facts.stated("NF = 3 dB, PD = 5 mW, as: 3") == {}


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize("reading", ["cjd", "cjs", "ijd", "ijs"])
def test_a_diode_is_read_with_its_size_sign_and_polarity(tmp_path, reading, polarity):
    forward, way, side = np.linspace(-2, 0.6, 14), 1 if polarity == "n" else -1, reading[-1]
    true = 1e-12 / np.sqrt(1 - forward / 0.9) if reading[0] == "c" else way * 1e-14 * np.expm1(forward / 0.03)
    rows = "".join(f"{v},{abs(x)},100,40\n" for v, x in zip(way * forward, true, strict=True))
    (device,) = read(tmp_path / "in", {"d.csv": f"vb,{reading},a{side} (um2),p{side} (um)\n{rows}"}).devices
    for name, files in {"csv": {"d.csv": tidy.to_csv([device])}, "mdm": mdm_writer.files(device, "lot")}.items():
        (again,) = read(tmp_path / name, files).devices
        (curve,) = again.of_kind("junction")
        assert (again.polarity, curve.reading, again.junction_size(curve)) == (polarity, reading, (1e-10, 4e-5))
        assert curve.junction_voltage.tolist() == (way * forward).tolist()
        assert curve[reading].tolist() == true.tolist()


@needs_shared
def test_ihp_structures():
    folder = SHARED / "data" / "measured" / "ihp_nmos_lv"
    files = [file for start in ("CJB", "Diode", "Cgds1") for file in folder.glob(f"*~{start}*~300K.mdm")]
    dataset = load.load(files, ReadOptions(manifest=SHARED / "data" / "manifests" / "ihp_nmos_lv.csv"))
    devices = {device.name.rsplit("_", 2)[0]: device for device in dataset.devices}
    sizes = {
        name: (d.curves[0].reading, *d.junction_size(d.curves[0])) for name, d in devices.items() if "Cg" not in name
    }
    area, perimeter = (37.5e-9, 850e-6), (28.56e-9, 102.4e-3)
    assert sizes == {
        "CJBDarea": ("cjd", *area), "CJBDperim": ("cjd", *perimeter),
        "CJBSarea": ("cjs", *area), "CJBSperim": ("cjs", *perimeter),
        "Diode_area_fwd": ("ijd", *area), "Diode_perim_fwd": ("ijd", *perimeter),
        "Diode_area_rev": ("ijs", *perimeter), "Diode_perim_rev": ("ijs", *area),
    }  # fmt: skip
    forward = devices["Diode_area_fwd"].curves[0]
    assert forward.junction_voltage[-1] == 1 and forward["ijd"][-1] > 1e-3
    sides = {"ad": 1.524e-9, "as": 1.524e-9, "pd": 8.325e-3, "ps": 8.325e-3}
    assert devices["Cgds1"].instance == Instance(sides, w=8e-3, l=130e-9, m=12, nf=800)
