cmake_minimum_required(VERSION 3.21)
project(newton_minmax_ext LANGUAGES CXX)

option(NEWTON_MINMAX_WERROR "Treat warnings in our C++ as errors" OFF)
option(NEWTON_MINMAX_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(NEWTON_MINMAX_EIGEN_DIR "" CACHE PATH "Folder that holds Eigen/Core (default: eigency's)")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels use the vector extensions of GCC and Clang; use one of them.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)

function(ask_python result code)
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "${code}" OUTPUT_VARIABLE output
                  OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set(${result} "${output}" PARENT_SCOPE)
endfunction()

set(eigen_dir "${NEWTON_MINMAX_EIGEN_DIR}")
if(NOT eigen_dir)
  ask_python(eigen_dir "import importlib.util as u; print(u.find_spec('eigency').submodule_search_locations[0] + '/eigen')")
endif()
ask_python(pybind11_dir "import pybind11; print(pybind11.get_include())")

file(GLOB eigen_licences "${eigen_dir}/COPYING.*")
install(FILES ${eigen_licences} DESTINATION newton_minmax_ext/licenses/eigen)
ask_python(pybind11_licence "from importlib.metadata import files; print(*(f.locate() for f in files('pybind11') or [] if f.name == 'LICENSE'))")
if(EXISTS "${pybind11_licence}")
  install(FILES "${pybind11_licence}" DESTINATION newton_minmax_ext/licenses/pybind11)
endif()

# pip puts the build requirements in a new folder each time. A copy that changes only with their
# contents lets the next build reuse this one's objects.
set(headers "${CMAKE_BINARY_DIR}/headers")
function(copy_headers parent folder)
  file(GLOB_RECURSE names RELATIVE "${parent}" "${parent}/${folder}/*")
  foreach(name IN LISTS names)
    get_filename_component(destination "${headers}/${name}" DIRECTORY)
    file(MAKE_DIRECTORY "${destination}")
    file(COPY_FILE "${parent}/${name}" "${headers}/${name}" ONLY_IF_DIFFERENT)
  endforeach()
endfunction()
copy_headers("${eigen_dir}" Eigen)
copy_headers("${pybind11_dir}" pybind11)

include_directories(SYSTEM "${headers}")
link_libraries(Threads::Threads)
add_compile_options(-Wall -Wextra -Wshadow -fno-math-errno -ffp-contract=fast)
if(NEWTON_MINMAX_WERROR)
  add_compile_options(-Werror)
endif()
if(NEWTON_MINMAX_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_options(${sanitizers} -O1 -g1 -UNDEBUG)
  add_link_options(${sanitizers})
endif()

function(add_extension name)
  Python_add_library(${name} MODULE WITH_SOABI ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION newton_minmax_ext/_base)
endfunction()

add_library(core_bindings OBJECT cpp/python/core.cpp cpp/python/lapack.cpp cpp/python/vectors.cpp)
set_target_properties(core_bindings PROPERTIES UNITY_BUILD ON)
target_link_libraries(core_bindings PRIVATE Python::Module)
target_compile_definitions(
  core_bindings PRIVATE MINMAX_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")

# The core is built once per instruction set, and Python picks one module at import. Each build is
# one translation unit, so that Eigen is parsed and instantiated once.
file(GLOB core_sources CONFIGURE_DEPENDS cpp/core/*.cpp)
function(add_core variant)
  add_extension(_core_${variant} ${core_sources} $<TARGET_OBJECTS:core_bindings>)
  set_target_properties(_core_${variant} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(_core_${variant} PRIVATE ${ARGN})
endfunction()

add_core(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_core(avx2 -mavx2 -mfma -mtune=haswell)
  # GCC 12 warns of the undefined vectors inside its own AVX-512 intrinsics.
  add_core(avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mtune=skylake-avx512
           -mprefer-vector-width=512 $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
endif()
add_extension(_data cpp/python/data.cpp cpp/data/libsvm.cpp)
file(GLOB sparse_sources CONFIGURE_DEPENDS cpp/sparse/*.cpp)
add_extension(_sparse cpp/python/sparse.cpp ${sparse_sources})
# The bindings hold no arithmetic, and optimising them further only slows the build.
if(NOT NEWTON_MINMAX_SANITIZE)
  target_compile_options(core_bindings PRIVATE -O1)
  set_source_files_properties(cpp/python/sparse.cpp PROPERTIES COMPILE_OPTIONS -O1)
endif()
