"""The C structures of the Open Source Device Interface, as far as version 0.3. Later versions only append."""

from ctypes import CFUNCTYPE, POINTER, Structure, c_bool, c_char_p, c_double, c_uint32, c_void_p

TYPE_MASK, REAL, INTEGER = 3, 0, 1
ACCESS_SET, ACCESS_INSTANCE = 1, 4
CALC_RESIST = 1 | 4  # the residual and the Jacobian
CALC_REACT = 2 | 8
CALC_NOISE = 16
ANALYSIS_DC = 2048 | 32768  # and static
STOPPED = 2 | 4 | 8  # $fatal, $finish, $stop
NONE = 2**32 - 1  # as a node it is ground
LOG_FORMAT_ERROR = 16


class Node(Structure):
    _fields_ = [
        ("name", c_char_p),
        ("units", c_char_p),
        ("residual_units", c_char_p),
        ("resist_residual_off", c_uint32),
        ("react_residual_off", c_uint32),
        ("resist_limit_rhs_off", c_uint32),
        ("react_limit_rhs_off", c_uint32),
        ("is_flow", c_bool),
    ]


class NodePair(Structure):
    _fields_ = [("node_1", c_uint32), ("node_2", c_uint32)]


class NoiseSource(Structure):
    _fields_ = [("name", c_char_p), ("nodes", NodePair)]


class JacobianEntry(Structure):
    _fields_ = [("row", c_uint32), ("column", c_uint32), ("react_ptr_off", c_uint32), ("flags", c_uint32)]


class ParamOpvar(Structure):
    _fields_ = [
        ("name", POINTER(c_char_p)),
        ("num_alias", c_uint32),
        ("description", c_char_p),
        ("units", c_char_p),
        ("flags", c_uint32),
        ("len", c_uint32),
    ]


class SimParas(Structure):
    _fields_ = [
        ("names", POINTER(c_char_p)),
        ("vals", POINTER(c_double)),
        ("names_str", POINTER(c_char_p)),
        ("vals_str", POINTER(c_char_p)),
    ]


class InitError(Structure):
    _fields_ = [("code", c_uint32), ("parameter_id", c_uint32)]


class InitInfo(Structure):
    _fields_ = [("flags", c_uint32), ("num_errors", c_uint32), ("errors", POINTER(InitError))]


Log = CFUNCTYPE(None, c_void_p, c_void_p, c_uint32)


class Descriptor(Structure):
    _fields_ = [
        ("name", c_char_p),
        ("num_nodes", c_uint32),
        ("num_terminals", c_uint32),
        ("nodes", POINTER(Node)),
        ("num_jacobian_entries", c_uint32),
        ("jacobian_entries", POINTER(JacobianEntry)),
        ("num_collapsible", c_uint32),
        ("collapsible", POINTER(NodePair)),
        ("collapsed_offset", c_uint32),
        ("noise_sources", POINTER(NoiseSource)),
        ("num_noise_src", c_uint32),
        ("num_params", c_uint32),
        ("num_instance_params", c_uint32),
        ("num_opvars", c_uint32),
        ("param_opvar", POINTER(ParamOpvar)),
        ("node_mapping_offset", c_uint32),
        ("jacobian_ptr_resist_offset", c_uint32),
        ("num_states", c_uint32),
        ("state_idx_off", c_uint32),
        ("bound_step_offset", c_uint32),
        ("instance_size", c_uint32),
        ("model_size", c_uint32),
        ("access", CFUNCTYPE(c_void_p, c_void_p, c_void_p, c_uint32, c_uint32)),
        ("setup_model", CFUNCTYPE(None, c_void_p, c_void_p, POINTER(SimParas), POINTER(InitInfo))),
        ("setup_instance", c_void_p),
        ("eval", c_void_p),
        ("load_noise", c_void_p),
        ("load_residual_resist", c_void_p),
        ("load_residual_react", c_void_p),
        ("load_limit_rhs_resist", c_void_p),
        ("load_limit_rhs_react", c_void_p),
        ("load_spice_rhs_dc", c_void_p),
        ("load_spice_rhs_tran", c_void_p),
        ("load_jacobian_resist", c_void_p),
        ("load_jacobian_react", c_void_p),
        ("load_jacobian_tran", c_void_p),
    ]
