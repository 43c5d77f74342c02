* The transistors of cmos.lib, whose sections set `slow`.

.subckt nfet_3v3 d g s b w=1u l=0.35u nf=1 ad=0 as=0 pd=0 ps=0
m1 d g s b nch w={w} l={l} nf={nf} ad={ad} as={as} pd={pd} ps={ps}
.model nch nmos level=54 version=4.8 lmin=0.35u lmax=20u wmin=0.5u wmax=20u
+ toxe=7.5n ndep=2.4e17 lint=30n wint=20n k1=0.58 k2=0.012 k3=4 rdsw=620 vsat=9.5e4
+ vth0={0.56+0.06*slow} u0={0.042*(1-0.05*slow)}
.ends

.subckt pfet_3v3 d g s b w=1u l=0.35u nf=1 ad=0 as=0 pd=0 ps=0
m1 d g s b pch w={w} l={l} nf={nf} ad={ad} as={as} pd={pd} ps={ps}
.model pch pmos level=54 version=4.8 lmin=0.35u lmax=20u wmin=0.5u wmax=20u
+ toxe=7.5n ndep=2e17 lint=30n wint=20n k1=0.5 k2=0.01 k3=4 rdsw=1200 vsat=8e4
+ vth0={-0.72-0.06*slow} u0={0.013*(1-0.05*slow)}
.ends
